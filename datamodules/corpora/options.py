"""The settings of the corpus readers."""

from dataclasses import dataclass, field

from timbrekit.errors import UserError
from timbrekit.instruments import canonical_name, instrument
from timbrekit.io.limits import MAX_CROP_SECONDS, MAX_RENDERED_TRACKS
from timbrekit.io.soundfonts import DEFAULT
from timbrekit.rendering.sampler import Renderer


@dataclass(frozen=True)
class RenderOptions:
    """How scores are rendered to audio.

    `soundfonts` and `renderer` apply to all MIDI. The rest apply only to the embedded Bach corpus.

    Args:
        soundfonts: SoundFonts to render with, as short names or paths, or recorded notes: `recorded`,
            `recorded-judges`, `recorded-per-target` or `notes:FOLDER`. An instrument's tracks are spread evenly over
            those that have samples of its own, so one that is named twice gets a double share.
        renderer: Synthesiser that plays SoundFonts. `midirenderer` needs nothing installed; `fluidsynth` needs its
            library, and reads .sf3 files too.
        every_program: Whether the Bach corpus uses all of an instrument's General MIDI programs (four saxophones, say)
            instead of only the first.
        expression: Probability, from 0 to 1, that a track of the Bach corpus is rendered with slurs, vibrato and
            swells instead of as written.
        singer: Probability, from 0 to 1, that a `voice` track of the Bach corpus is synthesised by the formant singer
            instead of a SoundFont's choir.
        tracks: Number of training tracks for each instrument in the Bach corpus, and of its training ensembles.
            Validation and test each get a sixth as many, and at least 2.
        seconds: Length of each track of the Bach corpus, in seconds.
        alone: Probability, from 0 to 1, that an ensemble of the Bach corpus is one instrument alone, playing a melody
            or chords, instead of two to four.
        staccato: Probability, from 0 to 1, that a solo track of the Bach corpus is played in short, detached notes.
        double_stops: Probability, from 0 to 1, that a violin, viola or cello track of the Bach corpus has double stops.
        headroom: Number of semitones, from 0 to 12, by which a solo track of the Bach corpus may go above its
            instrument's usual range.
        leave_out: Instruments that the Bach corpus never plays on one of the SoundFonts, each as
            `SOUNDFONT:INSTRUMENT`, such as `musescore:cello`. A SoundFont must be named as in `soundfonts`.
    """

    soundfonts: list[str] = field(default_factory=lambda: [DEFAULT])
    renderer: Renderer = "midirenderer"
    every_program: bool = False
    expression: float = 0.5
    singer: float = 0.8
    tracks: int = 24
    seconds: float = 12.0
    alone: float = 0.0
    staccato: float = 0.0
    double_stops: float = 0.0
    headroom: int = 0
    leave_out: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not (self.soundfonts and 1 <= self.tracks <= MAX_RENDERED_TRACKS and 1 <= self.seconds <= MAX_CROP_SECONDS):
            raise UserError(
                f"render needs at least one SoundFont, from 1 to {MAX_RENDERED_TRACKS:,} tracks, "
                f"and from 1 to {MAX_CROP_SECONDS} seconds."
            )
        if not 0 <= self.headroom <= 12:
            raise UserError(f"render.headroom is {self.headroom}. Give a number of semitones from 0 to 12.")
        for name in ("staccato", "double_stops"):
            if not 0 <= (probability := getattr(self, name)) <= 1:
                raise UserError(f"render.{name} is {probability}, but it is a probability: give a number from 0 to 1.")
        for pair in self.leave_out:
            font, _, name = pair.rpartition(":")
            if not font or not self.soundfonts_of(instrument(name).name):
                raise UserError(
                    f"render.leave_out has '{pair}'. Give SOUNDFONT:INSTRUMENT, and leave the instrument a SoundFont."
                )

    def soundfonts_of(self, name: str) -> list[str]:
        """The SoundFonts that may play an instrument."""
        pairs = [pair.rpartition(":") for pair in self.leave_out]
        barred = {font for font, _, other in pairs if canonical_name(other) == name}
        return [font for font in self.soundfonts if font not in barred]


@dataclass(frozen=True)
class LakhOptions:
    """How a Lakh MIDI file becomes tracks. The defaults are those of Cífka et al. (2021).

    Args:
        parts: Maximum number of parts, drawn at random from each Lakh file, that become tracks.
        cells: Maximum number of 8-second segments that a Lakh track takes from its part.
        swap_programs: Whether to render a Lakh part on a random General MIDI program of its family instead of its own.
        semitones: Largest random transposition of each Lakh segment, up or down, in semitones. 0 transposes nothing.
        files: Maximum number of Lakh files to use, chosen by hash. None uses all.
    """

    parts: int = 1
    cells: int = 2
    swap_programs: bool = True
    semitones: int = 5
    files: int | None = None

    def __post_init__(self) -> None:
        if min(self.parts, self.cells, self.semitones + 1, 1 if self.files is None else self.files) < 1:
            raise UserError("lakh.parts, cells and files must be 1 or more, and semitones 0 or more.")


@dataclass(frozen=True)
class VocalSetOptions:
    """Which of VocalSet's singing techniques to use.

    Args:
        only: VocalSet techniques to use, such as `belt` or `vibrato`. An empty list uses all.
        without: VocalSet techniques to leave out. The name `vq-timbre` stands for the five that the VQ-timbre paper
            left out: `breathy`, `inhaled`, `lip_trill`, `trillo` and `vocal_fry`.
    """

    only: list[str] = field(default_factory=list)
    without: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class CorpusQuery:
    """A request to a corpus reader. A reader of scores renders `instruments`; the others list what they have.

    With `written_for`, the Bach corpus gives every instrument music that the named instrument could play too. With
    `opening`, it starts every solo track with the same note.
    """

    instruments: tuple[str, ...] = ()
    render: RenderOptions = field(default_factory=RenderOptions)
    lakh: LakhOptions = field(default_factory=LakhOptions)
    vocalset: VocalSetOptions = field(default_factory=VocalSetOptions)
    written_for: str | None = None
    opening: bool = False
