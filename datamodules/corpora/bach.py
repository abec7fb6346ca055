"""The embedded corpus: Bach's chorales and fiddle tunes, arranged for each instrument and rendered."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from datamodules.corpora.bach_scores import Piece, pieces, read_score
from datamodules.splits import Split
from datamodules.tracks import Source, Track
from timbrekit.errors import UserError
from timbrekit.expression import perform
from timbrekit.hashing import generator
from timbrekit.instruments import INSTRUMENTS, RESERVED, Instrument, instrument
from timbrekit.midi import Part
from timbrekit.notes import Note, Notes, delay, excerpt, transpose
from timbrekit.render import Renderer, Rendering
from timbrekit.singing import Singing
from timbrekit.soundfonts import DEFAULT, SoundFont, find_soundfont

_PHRASE_SECONDS = 4.0
_HELD_OUT_SHARE = 1 / 6  # validation and test tracks for each training track


@dataclass(frozen=True)
class RenderOptions:
    """How scores become sound.

    Args:
        soundfonts: Short names or paths. An instrument's tracks take them in turn, passing over those in which
            it only borrows another's samples.
        renderer: `midirenderer` needs nothing installed; `fluidsynth` needs its library, and reads .sf3 too.
        every_program: Use all of an instrument's programs (four saxophones, say) and not only its first.
        expression: The share of tracks played with slurs, vibrato and swells. The rest are played as written.
        singer: The share of `voice` tracks given to the formant singer instead of a SoundFont's choir.
        tracks: Training tracks for each instrument.
        seconds: The length of a track.
    """

    soundfonts: list[str] = field(default_factory=lambda: [DEFAULT])
    renderer: Renderer = "midirenderer"
    every_program: bool = False
    expression: float = 0.5
    singer: float = 0.8
    tracks: int = 24
    seconds: float = 12.0

    def __post_init__(self) -> None:
        if not self.soundfonts or self.tracks < 1 or not 1 <= self.seconds <= 600:
            raise UserError("render needs at least one SoundFont, at least one track, and from 1 to 600 seconds.")


def trainable_instruments() -> list[str]:
    """Every instrument but those kept for the `unseen` suites."""
    return [row.name for row in INSTRUMENTS if row.name not in RESERVED]


def is_borrowed(player: Instrument, soundfont: SoundFont) -> bool:
    """Whether it has only the samples of an instrument higher in the table, as TimGM6mb's viola has the violin's."""
    samples = soundfont.samples_by_program
    own = samples.get(player.programs[0])
    earlier = INSTRUMENTS[: INSTRUMENTS.index(player)]
    return own is not None and any(own <= samples.get(other.programs[0], frozenset()) for other in earlier)


def bach_tracks(instruments: Sequence[str], split: Split, options: RenderOptions) -> list[Track]:
    count = options.tracks if split == "train" else max(2, round(options.tracks * _HELD_OUT_SHARE))
    return [_track(instrument(name), split, number, options) for name in instruments for number in range(count)]


def notes_of(piece: Piece, voices: Sequence[int], notes_a_second: float) -> Notes:
    """Some voices of a piece, at the tempo at which each voice plays `notes_a_second` on average."""
    rows = read_score(piece.name)
    rows = rows[np.isin(rows[:, 3], voices)]
    quarter = 1 / (notes_a_second * np.mean(rows[:, 1] - rows[:, 0]))
    times = np.round((rows[:, :2] - rows[:, 0].min()) * quarter, 3).tolist()
    return tuple(sorted({Note(start, end, int(pitch)) for (start, end), pitch in zip(times, rows[:, 2], strict=True)}))


def shifts_within(notes: Notes, low: int, high: int) -> range:
    """The transpositions that keep every note from `low` to `high`."""
    pitches = [round(note.pitch) for note in notes]
    return range(low - min(pitches), high - max(pitches) + 1)


def _track(player: Instrument, split: Split, number: int, options: RenderOptions) -> Track:
    rng = generator("bach", split, player.name, number)
    chorale = rng.random() < (0.7 if player.chordal else 0.5)
    choices = [piece for piece in pieces(split) if piece.is_chorale == chorale]
    piece = choices[rng.integers(len(choices))]
    voices = rng.permutation(4)[: rng.integers(1, 5) if player.chordal else 1].tolist() if chorale else [0]
    written = notes_of(piece, voices, rng.uniform(0.7, 3.5) if chorale else rng.uniform(2.5, 8))
    notes = _arrange(written, player, options.seconds, rng)

    fonts = [find_soundfont(name) for name in options.soundfonts]
    fonts = [font for font in fonts if not is_borrowed(player, font)] or fonts
    turn, soundfont = divmod(number, len(fonts))
    program = player.programs[turn % len(player.programs) if options.every_program else 0]
    sung = player.name == "voice" and rng.random() < options.singer
    expressive = sung or rng.random() < options.expression
    part = perform(notes, player.name, program, options.seconds, rng) if expressive else Part(notes, program)
    source: Source
    if sung:
        source = Singing(part, options.seconds, int(rng.integers(2**32)))
    else:
        source = Rendering(part, options.seconds, fonts[soundfont], options.renderer)
    return Track(source, player.name, piece.name, split)


def _arrange(written: Notes, player: Instrument, seconds: float, rng: np.random.Generator) -> Notes:
    """Phrases from anywhere in the piece, each in its own key, so that register says little about a track."""
    length, now = max(note.end for note in written), 0.0
    arranged: list[Note] = []
    while now < seconds - 0.5:
        starts = [note.start for note in written if note.start <= max(length - _PHRASE_SECONDS, 0)]
        phrase = excerpt(written, rng.choice(starts), min(rng.uniform(0.6, 1.2) * _PHRASE_SECONDS, seconds - now))
        shifts = shifts_within(phrase, player.low, player.high)
        lowest, highest = sorted((shifts.start, shifts.stop - 1))
        phrase = transpose(phrase, round(lowest + rng.beta(1.2, 1.2) * (highest - lowest)))
        arranged += [note for note in delay(phrase, now) if player.low <= note.pitch <= player.high]
        now += max(note.end for note in phrase) + rng.uniform(0.05, 0.4)
    return tuple(arranged)
