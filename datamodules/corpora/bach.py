"""The embedded corpus: Bach's chorales and fiddle tunes, arranged for each instrument or an ensemble, and rendered."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import get_args

import numpy as np

from datamodules.corpora.bach_scores import Piece, pieces, read_score
from datamodules.corpora.midi_parts import into_range
from datamodules.corpora.options import CorpusQuery, RenderOptions
from datamodules.tracks import Deferred, Listing, Mix, Mixture, Parts, Source, Split, Track, ensemble_name
from timbrekit.batches import OPENING_SECONDS
from timbrekit.errors import UserError
from timbrekit.hashing import generator
from timbrekit.instruments import (
    ENSEMBLE,
    INSTRUMENTS,
    RESERVED,
    Instrument,
    find_instrument,
    instrument,
    soundfonts_for,
)
from timbrekit.io.soundfonts import SoundFont
from timbrekit.rendering.expression import perform
from timbrekit.rendering.formant_singer import Singing
from timbrekit.rendering.note_library import NoteLibrary, find_library, is_missing
from timbrekit.rendering.sampler import Rendering
from timbrekit.symbolic.midi import CONTROL_RATE, Part
from timbrekit.symbolic.notes import Note, Notes, delay, excerpt, transpose

BOWED = ("violin", "viola", "cello")
_STOPS = (3, 4, 5, 7, 8, 9, 12)  # semitones: thirds, the fourth and fifth, sixths and the octave
log = logging.getLogger(__name__)
_PHRASE_SECONDS = 4.0
_OPENING = Note(0.0, 0.8, 63)  # E flat above middle C, which nearly every instrument has
_LONGEST_GAP = 0.08  # seconds between the notes of an ensemble
_HELD_OUT_SHARE = 1 / 6  # validation and test tracks for each training track


# Ways of playing a written line that the embedded scores do not have, and that real performances are full of.


def staccato(notes: Notes, rng: np.random.Generator) -> Notes:
    """Cut every note to about one length, from 50 to 250 ms, and to at most four fifths of its written length."""
    length = 0.05 * 5 ** rng.random()
    return tuple(
        replace(note, end=note.start + min(length * rng.uniform(0.8, 1.25), 0.8 * (note.end - note.start)))
        for note in notes
    )


def double_stops(notes: Notes, player: Instrument, rng: np.random.Generator) -> Notes:
    """Add a consonant note under some of the notes, where the instrument's range has room for it."""
    share = rng.uniform(0.3, 1)
    lower = [Note(note.start, note.end, note.pitch - int(rng.choice(_STOPS)), note.velocity) for note in notes]
    return tuple(sorted([*notes, *(note for note in lower if note.pitch >= player.low and rng.random() < share)]))


def read(request: CorpusQuery) -> Listing:
    """List tracks for the requested instruments that are in `INSTRUMENTS`. No score is parsed until it is rendered."""
    asked = [name for name in request.instruments if find_instrument(name)]
    soloists = asked if request.instruments else [row.name for row in INSTRUMENTS if row.name not in RESERVED]
    fonts = [find_library(name) for name in request.render.soundfonts] if soloists else []
    soloists, members = (_playable(names, fonts) for names in (soloists, asked or ENSEMBLE))
    if lacking := ", ".join(name for name in asked if name not in soloists):
        fault = f"{' and '.join(dict.fromkeys(font.name for font in fonts))} cannot play {lacking}"
        if not soloists:
            raise UserError(f"{fault}. Add a SoundFont to --data.render.soundfonts.")
        log.warning("%s, so the Bach corpus has none. A SoundFont in --data.render.soundfonts would.", fault)
    listing = Listing()
    for split in get_args(Split) if soloists else ():
        listing.tracks += bach_tracks(soloists, split, request.render, request.written_for, request.opening)
        numbers = range(_count(split, request.render) if members else 0)
        listing.mixtures += [_ensemble(members, split, number, request.render) for number in numbers]
    return listing


def _playable(names: Sequence[str], fonts: Sequence[SoundFont]) -> list[str]:
    return [name for name in names if not is_missing(instrument(name).programs[0], fonts)]


def bach_tracks(
    instruments: Sequence[str],
    split: Split,
    options: RenderOptions,
    written_for: str | None = None,
    opening: bool = False,
) -> list[Track]:
    other = find_instrument(written_for) if written_for else None
    players = [_narrowed(instrument(name), other) if other else instrument(name) for name in instruments]
    numbers = range(_count(split, options))
    return [_track(player, split, number, options, opening) for player in players for number in numbers]


def notes_of(piece: Piece, voices: Sequence[int], notes_a_second: float) -> Notes:
    """Some voices of a piece, at the tempo at which each voice plays `notes_a_second` on average."""
    rows = read_score(piece.name)
    rows = rows[np.isin(rows[:, 3], voices)]
    quarter = 1 / (notes_a_second * np.mean(rows[:, 1] - rows[:, 0]))
    return _timed(rows, rows[:, 0].min(), quarter)


def shifts_within(notes: Notes, low: int, high: int) -> range:
    """The transpositions that keep every note from `low` to `high`."""
    pitches = [round(note.pitch) for note in notes]
    return range(low - min(pitches), high - max(pitches) + 1)


def _narrowed(player: Instrument, other: Instrument) -> Instrument:
    """`player`, limited to the range it shares with `other` (if at least an octave), and chordal only if both are.

    Otherwise a discriminator could tell two domains apart by their notes, and a generator would learn to change them.
    """
    low, high = max(player.low, other.low), min(player.high, other.high)
    low, high = (low, high) if high - low >= 12 else (player.low, player.high)
    return replace(player, low=low, high=high, chordal=player.chordal and other.chordal)


def _timed(rows: np.ndarray, origin: float, quarter: float) -> Notes:
    times = np.round((rows[:, :2] - origin) * quarter, 3).tolist()
    return tuple(sorted({Note(start, end, int(pitch)) for (start, end), pitch in zip(times, rows[:, 2], strict=True)}))


def _count(split: Split, options: RenderOptions) -> int:
    return options.tracks if split == "train" else max(2, round(options.tracks * _HELD_OUT_SHARE))


@cache
def _pieces(split: Split, chorale: bool) -> list[Piece]:
    return [piece for piece in pieces(split) if piece.is_chorale == chorale]


def _track(player: Instrument, split: Split, number: int, options: RenderOptions, opening: bool) -> Track:
    rng = generator("bach", split, player.name, number)
    piece = _draw_piece(player, split, rng)
    solo = partial(_solo, player, piece, number, options, rng)
    source = Deferred(partial(_with_opening, solo) if opening else solo)
    return Track(source, player.name, piece.name, split, options.seconds, opening=opening)


def _with_opening(solo: Callable[[], Rendering | Singing]) -> Source:
    """The track, after one note that is the same in every track, at the track's own dynamic."""
    played = solo()
    part, steps = played.part, round(OPENING_SECONDS * CONTROL_RATE)
    note = replace(_OPENING, velocity=int(np.median([one.velocity for one in part.notes or [_OPENING]])))
    bend, vibrato = (np.pad(curve, (steps, 0)) for curve in (part.bend, part.vibrato))
    swell = np.pad(part.swell, (steps, 0), "median") if len(part.swell) else part.swell
    longer = Part((note, *delay(part.notes, OPENING_SECONDS)), part.program, bend, swell, vibrato)
    return replace(played, part=longer, seconds=played.seconds + OPENING_SECONDS)


def _draw_piece(player: Instrument, split: Split, rng: np.random.Generator) -> Piece:
    return _pick(_pieces(split, bool(rng.random() < (0.7 if player.chordal else 0.5))), rng)


def _pick(choices: Sequence[Piece], rng: np.random.Generator) -> Piece:
    return choices[int(rng.integers(len(choices)))]


def _solo_notes(player: Instrument, piece: Piece, seconds: float, rng: np.random.Generator) -> Notes:
    voices = rng.permutation(4)[: rng.integers(1, 5) if player.chordal else 1].tolist() if piece.is_chorale else [0]
    written = notes_of(piece, voices, rng.uniform(0.7, 3.5) if piece.is_chorale else rng.uniform(2.5, 8))
    return _arrange(written, player, seconds, rng)


def _solo(
    player: Instrument, piece: Piece, number: int, options: RenderOptions, rng: np.random.Generator
) -> Rendering | Singing:
    notes = _solo_notes(replace(player, high=player.high + options.headroom), piece, options.seconds, rng)
    if options.double_stops and player.name in BOWED and rng.random() < options.double_stops:
        notes = double_stops(notes, player, rng)
    if options.staccato and rng.random() < options.staccato:
        notes = staccato(notes, rng)
    plain = _rendering(notes, player, number, options)
    sung = player.name == "voice" and rng.random() < options.singer and not isinstance(plain.soundfont, NoteLibrary)
    if not sung and rng.random() >= options.expression:
        return plain
    if not sung:
        return _performed(plain, player, rng, slurs=True)
    part = perform(notes, player.name, plain.part.program, options.seconds, rng)
    return Singing(part, options.seconds, int(rng.integers(2**32)))


def _performed(plain: Rendering, player: Instrument, rng: np.random.Generator, slurs: bool) -> Rendering:
    """The same notes with a player's expression. Recorded notes are slurred by their renderer, not by a pitch bend."""
    recorded, written = isinstance(plain.soundfont, NoteLibrary), plain.part
    part = perform(written.notes, player.name, written.program, plain.seconds, rng, slurs and not recorded, recorded)
    return replace(plain, part=part)


def _rendering(notes: Notes, player: Instrument, number: int, options: RenderOptions) -> Rendering:
    fonts = soundfonts_for(player, [find_library(name) for name in options.soundfonts_of(player.name)])
    turn, soundfont = divmod(number, len(fonts))
    program = player.programs[turn % len(player.programs) if options.every_program else 0]
    return Rendering(Part(notes, program), options.seconds, fonts[soundfont], options.renderer)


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


def _ensemble(instruments: Sequence[str], split: Split, number: int, options: RenderOptions) -> Mixture:
    """Two to four voices of a chorale on as many instruments, drawn with replacement, or one instrument alone."""
    rng = generator("ensemble", split, number)
    alone = rng.random() < options.alone
    drawn = rng.integers(len(instruments), size=1 if alone else rng.integers(2, 5))
    players = highest_first([instrument(instruments[index]) for index in drawn])
    piece = _draw_piece(players[0], split, rng) if alone else _pick(_pieces(split, True), rng)
    names = tuple(player.name for player in players)
    played = partial(_play_together, piece, players, number, options, int(rng.integers(2**32)))
    track = Track(Deferred(partial(_mix, played)), ensemble_name(names), piece.name, split, options.seconds)
    return Mixture(track, names, partial(_parts, played))


def _mix(played: partial[list[tuple[str, Rendering]]]) -> Source:
    return Mix(tuple(rendering for _, rendering in played()), levelled=True)


def _parts(played: partial[list[tuple[str, Rendering]]]) -> Parts:
    return [(name, rendering.part.notes) for name, rendering in played()]


def highest_first(players: Sequence[Instrument]) -> list[Instrument]:
    """The instruments from the highest range to the lowest: the order in which they take a chorale's voices."""
    return sorted(players, key=lambda player: -player.low - player.high)


def voices_of(piece: Piece, voices: Sequence[int], seconds: float, rng: np.random.Generator) -> list[Notes]:
    """The notes of each of `voices` in one excerpt of a chorale, at one tempo. A voice that only rests is empty."""
    rows, quarter = read_score(piece.name), rng.uniform(0.35, 0.9)
    origin = int(rng.uniform(0, max(rows[:, 1].max() - seconds / quarter, 0)))
    return [excerpt(_timed(rows[rows[:, 3] == voice], origin, quarter), 0, seconds, 0.1) for voice in voices]


def detached(notes: Notes, gap: float) -> Notes:
    """Shorten each note by `gap` seconds, but by no more than half of its length."""
    return tuple(replace(note, end=note.end - min(gap, (note.end - note.start) / 2)) for note in notes)


def _play_together(
    piece: Piece, players: Sequence[Instrument], number: int, options: RenderOptions, seed: int
) -> list[tuple[str, Rendering]]:
    """Each instrument's name and rendering. No note is bent into another, so the notes label the audio."""
    rng = np.random.default_rng(seed)
    if len(players) == 1:
        lines = [_solo_notes(players[0], piece, options.seconds, rng)]
    else:
        voices, key = sorted(rng.permutation(4)[: len(players)].tolist()), int(rng.integers(-5, 7))
        lines = [transpose(line, key) for line in voices_of(piece, voices, options.seconds, rng)]
    gap, expressive, played = rng.uniform(0, _LONGEST_GAP), rng.random() < options.expression, []
    for player, line in zip(players, lines, strict=True):
        if notes := line and detached(into_range(line, player), gap):
            rendering = _rendering(notes, player, number, options)
            played.append((player.name, _performed(rendering, player, rng, slurs=False) if expressive else rendering))
    return played
