"""The settings of the corpus readers."""

from dataclasses import dataclass, field

from timbrekit.errors import UserError
from timbrekit.io.limits import MAX_CROP_SECONDS, MAX_RENDERED_TRACKS
from timbrekit.io.soundfonts import DEFAULT
from timbrekit.rendering.sampler import Renderer


@dataclass(frozen=True)
class RenderOptions:
    """How scores become sound. The first two apply to all MIDI; the rest to the Bach corpus.

    Args:
        soundfonts: Short names or paths. An instrument's tracks take them in turn, passing over those in which it
            only borrows another's samples.
        renderer: `midirenderer` needs nothing installed; `fluidsynth` needs its library, and reads .sf3 too.
        every_program: Use all of an instrument's programs (four saxophones, say) and not only its first.
        expression: The share of tracks played with slurs, vibrato and swells. The rest are played as written.
        singer: The share of `voice` tracks given to the formant singer instead of a SoundFont's choir.
        tracks: Training tracks for each instrument, and training ensembles.
        seconds: The length of a track.
        alone: The share of ensembles that are one instrument alone, on a tune or in chords.
    """

    soundfonts: list[str] = field(default_factory=lambda: [DEFAULT])
    renderer: Renderer = "midirenderer"
    every_program: bool = False
    expression: float = 0.5
    singer: float = 0.8
    tracks: int = 24
    seconds: float = 12.0
    alone: float = 0.0

    def __post_init__(self) -> None:
        if not (self.soundfonts and 1 <= self.tracks <= MAX_RENDERED_TRACKS and 1 <= self.seconds <= MAX_CROP_SECONDS):
            raise UserError(
                f"render needs at least one SoundFont, from 1 to {MAX_RENDERED_TRACKS:,} tracks, "
                f"and from 1 to {MAX_CROP_SECONDS} seconds."
            )


@dataclass(frozen=True)
class LakhOptions:
    """How a Lakh file becomes tracks. The defaults are those of Cífka et al. (2021).

    Args:
        parts: How many of a file's parts become tracks.
        cells: How many stretches of 8 s a track takes from its part.
        swap_programs: Play a part on any program of its family.
        semitones: Each cell is transposed by up to this, either way.
        files: Use only this many files, chosen by hash.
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
    """Which techniques to use. The name `vq-timbre` stands for the five that that paper left out.

    Args:
        only: These techniques, or all if empty.
        without: But not these.
    """

    only: list[str] = field(default_factory=list)
    without: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class CorpusQuery:
    """What a reader is asked. One that renders plays `instruments`; the others list what they have.

    With `written_for`, the Bach corpus has every instrument play music that this one could play too.
    """

    instruments: tuple[str, ...] = ()
    render: RenderOptions = field(default_factory=RenderOptions)
    lakh: LakhOptions = field(default_factory=LakhOptions)
    vocalset: VocalSetOptions = field(default_factory=VocalSetOptions)
    written_for: str | None = None
