"""Cases and suites. Audio is loaded only when it is needed."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np

from datamodules.tracks import Parts, cached_audio
from timbrekit.audio import READER_VERSION, Audio, as_written, fit_length, read_audio
from timbrekit.downloads.catalogue import DataFile, Repository, require
from timbrekit.errors import UserError
from timbrekit.hashing import digest, file_digest
from timbrekit.instruments import find_instrument, instrument
from timbrekit.io.cache import cached
from timbrekit.io.files import naming_faults
from timbrekit.io.soundfonts import find_soundfont
from timbrekit.io.tables import write_rows
from timbrekit.level import INAUDIBLE_RMS, at_working_level, rms, without_offset
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.rendering import curve_player, note_analysis
from timbrekit.rendering.sampler import Rendering
from timbrekit.symbolic.midi import Part
from timbrekit.symbolic.notes import Note, Notes

_FADE_SECONDS = 0.005  # at each end of a fetched clip, so that the cut does not click
_LONG_BYTES = 2**20
_KEYS_A_NOTE = 4  # semitones between the notes that a melody is replayed on
CREDITS_FILE = "credits.csv"


class Sound(Protocol):
    @property
    def identity(self) -> str:
        """A hash that changes whenever the sound would."""

    @property
    def recording(self) -> str:
        """An identifier that all crops of one recording share."""

    @property
    def path(self) -> Path | None:
        """The user's file, which must never be overwritten."""

    def load(self) -> Audio: ...


@dataclass(frozen=True)
class Scores:
    """The musical scores of a case: each instrument's notes in the content, the reference and the ground truth."""

    content: Parts
    reference: Parts
    truth: Parts


@dataclass(frozen=True, eq=False)
class Case:
    """One test item: transfer `content` to the instrument of `reference`.

    Args:
        id: Name of the case, unique in its suite and safe as a file name.
        content: The music to transfer.
        reference: Other music on the target instrument.
        piece: Identifier of the content's piece, shared by contents that are the same music.
        target: Name of the reference's instrument, or None if it is not known.
        source: Name of the content's instrument, or None if it is not known.
        truth: The ground truth: the content's notes played on the target instrument. None if there is none.
        notes: The content's notes, or None if they are not known.
        polyphonic: Whether the content has several voices, or None if that is not known.
        flaw: Why every method must skip the case, if its own files are at fault. Otherwise None.
        scores: The musical scores of a re-orchestration case, for the piano-roll metrics. None for other cases.
    """

    id: str
    content: Sound
    reference: Sound
    piece: str
    target: str | None = None
    source: str | None = None
    truth: Sound | None = None
    notes: Notes | None = None
    polyphonic: bool | None = None
    flaw: str | None = None
    scores: Scores | None = None

    @property
    def several_voices(self) -> bool:
        """Whether pitch is scored as polyphonic. If that is unknown, it is whenever the source can play chords."""
        if self.polyphonic is not None:
            return self.polyphonic
        player = find_instrument(self.source or "")
        return player is not None and player.chordal

    def skip_reason(self, targets: Collection[str] | None, polyphonic: bool) -> str | None:
        """Why a method must skip this case, or None. `targets` is None for a method that accepts any target."""
        if targets is not None and self.scores is not None:
            return "only the reference says which instruments to play"
        if targets is not None and self.target not in targets:
            return f"it has no weights for {self.target}" if self.target else "the case names no target"
        return "it plays one voice at a time" if self.polyphonic and not polyphonic else None

    @property
    def sounds(self) -> list[Sound]:
        return [self.content, self.reference, *([self.truth] if self.truth else [])]

    @cached_property
    def identity(self) -> str:
        notes = [[round(float(value), 6) for value in (one.start, one.end, one.pitch)] for one in self.notes or ()]
        sounds = [sound.identity for sound in self.sounds]
        return digest(self.id, sounds, self.target, self.source, notes, self.several_voices, self.flaw is None)


@dataclass(frozen=True, eq=False)
class Suite:
    """A versioned list of cases, in an order that interleaves the targets.

    `soundfont` is the hash of the SoundFont that rendered the cases, and `table` is the user's file that listed them.
    """

    name: str
    version: int
    cases: tuple[Case, ...]
    soundfont: str | None = None
    table: Path | None = None
    limit: int | None = None

    @property
    def chosen(self) -> tuple[Case, ...]:
        """The cases to run.

        The rest still serve as distractors and train the probe, so a case's metrics do not depend on `limit`.
        """
        return self.cases[: self.limit]

    @cached_property
    def identity(self) -> str:
        return digest(self.version, [case.identity for case in self.cases])

    @property
    def fingerprint(self) -> str:
        """A hash that is equal only for the same cases: a run of the first few cases has its own."""
        return digest(self.identity, len(self.chosen))[:16]

    @property
    def paths(self) -> set[Path]:
        """The user's own files."""
        return set(filter(None, [self.table, *(sound.path for case in self.cases for sound in case.sounds)]))

    def first(self, limit: int | None) -> "Suite":
        if limit is not None and limit < 1:
            raise UserError(f"--limit is {limit}. Give 1 or more.")
        return replace(self, limit=limit)


class _Aimed(Protocol):
    @property
    def target(self) -> str | None: ...


_Case = TypeVar("_Case", bound=_Aimed)


def mix_targets(cases: Iterable[_Case]) -> tuple[_Case, ...]:
    """Each target's first case, then each one's second, and so on."""
    turns: dict[str | None, int] = {}

    def turn(case: _Case) -> int:
        turns[case.target] = turns.get(case.target, 0) + 1
        return turns[case.target]

    return tuple(sorted(cases, key=turn))


# The sources of a case's audio: rendered, mixed, a user's recording, a fetched one, or a melody played again.


@dataclass(frozen=True, eq=False)
class Rendered:
    """A rendering at 16 kHz and the working level, with exactly the samples that a 24-bit file of it holds."""

    rendering: Rendering
    path = None

    @cached_property
    def identity(self) -> str:
        return digest(self.rendering.identity)

    @property
    def recording(self) -> str:
        return self.identity

    def load(self) -> Audio:
        samples = np.asarray(cached_audio(self.rendering, SAMPLE_RATE).whole())
        if rms(samples) < INAUDIBLE_RMS:
            font, program = self.rendering.soundfont.name, self.rendering.part.program
            raise UserError(f"program {program} of {font} is silent on these notes. Name another SoundFont.")
        return Audio(as_written(at_working_level(samples, SAMPLE_RATE)), SAMPLE_RATE)


@dataclass(frozen=True, eq=False)
class Mixed:
    """A mix of equally loud voices, at the working level."""

    voices: tuple[Rendered, ...]
    path = None

    @cached_property
    def identity(self) -> str:
        return digest([voice.identity for voice in self.voices])

    @property
    def recording(self) -> str:
        return self.identity

    def load(self) -> Audio:
        samples = np.sum([voice.load().samples for voice in self.voices], axis=0)
        return Audio(as_written(at_working_level(samples, SAMPLE_RATE)), SAMPLE_RATE)


@dataclass(frozen=True, eq=False)
class Recorded:
    """A user's file at its own rate, whole or from `start` for `seconds`."""

    path: Path
    start: float = 0.0
    seconds: float | None = None

    @cached_property
    def recording(self) -> str:
        try:
            return file_digest(self.path) if self.path.is_file() else "missing"
        except OSError:
            return "unreadable"

    @property
    def identity(self) -> str:
        return digest(self.recording, self.start, self.seconds)

    def load(self) -> Audio:
        audio = read_audio(self.path)
        length = None if self.seconds is None else round(self.seconds * audio.sample_rate)
        return Audio(audio.samples[round(self.start * audio.sample_rate) :][:length].copy(), audio.sample_rate)


@dataclass(frozen=True, eq=False)
class Fetched:
    """A clip of a fetched file, at its own rate and the working level. The pinned checksum stands for its bytes."""

    file: DataFile
    start: float
    seconds: float

    @property
    def path(self) -> Path:
        return self.file.local

    @property
    def recording(self) -> str:
        return self.file.labels["recording"]

    @cached_property
    def identity(self) -> str:
        return digest(self.file.sha256, self.start, self.seconds)

    def load(self) -> Audio:
        audio = read_fetched(self.file)
        rate = audio.sample_rate
        samples = audio.samples[round(self.start * rate) :][: round(self.seconds * rate)]
        rising = np.minimum(np.arange(len(samples)) / (_FADE_SECONDS * rate), 1)
        return Audio(as_written(at_working_level(samples * rising * rising[::-1], rate)), rate)


def read_fetched(file: DataFile) -> Audio:
    require([file], "this case")
    return (_decode_long if file.size > _LONG_BYTES else _decode)(file.local, file.sha256)


def _decode(path: Path, sha256: str) -> Audio:
    with naming_faults(path):
        if file_digest(path) != sha256:
            raise UserError(f"{path} has changed since it was fetched. Delete it, and run: timbrezoo data fetch real")
    return read_audio(path)


_decode_long = lru_cache(maxsize=16)(_decode)  # no split has more long files, and each of them gives many clips


@dataclass(frozen=True, eq=False)
class Replayed:
    """A performed melody played again on `source`: on the fetched notes in `files`, or else on the embedded SoundFont.

    It has the performance's rate and length, and counts as the same recording.
    """

    performance: Sound
    source: str
    files: tuple[DataFile, ...] = ()
    path = None

    @property
    def recording(self) -> str:
        return self.performance.recording

    @cached_property
    def identity(self) -> str:
        notes: object = [file.sha256 for file in self.files] or [note.identity for note in _held_notes(self.source)]
        return digest(self.performance.identity, notes, curve_player.VERSION, note_analysis.VERSION)

    def load(self) -> Audio:
        performed = self.performance.load()

        def play() -> np.ndarray:
            melody = at_working_level(without_offset(performed.at(SAMPLE_RATE)), SAMPLE_RATE)
            played = Audio(curve_player.play_along(melody, _samples(self.source, self.files)), note_analysis.RATE)
            return fit_length(played.at(performed.sample_rate), len(performed.samples))

        samples = np.asarray(cached("replayed", (self.identity, READER_VERSION), play))
        return Audio(as_written(at_working_level(samples, performed.sample_rate)), performed.sample_rate)


def _held_notes(source: str) -> list[Rendering]:
    player, font = instrument(source), find_soundfont()
    keys = range(player.low + 1, player.high + 1, _KEYS_A_NOTE)
    return [Rendering(Part((Note(0, 2, key),), player.programs[0]), 2.0, font) for key in keys]


@cache
def _samples(source: str, files: tuple[DataFile, ...]) -> list[curve_player.Sample]:
    rate = note_analysis.RATE
    notes = [read_fetched(file).at(rate) for file in files] or [note.load(rate) for note in _held_notes(source)]
    return [note_analysis.analyse_note(note, rings=False, level_pitch=True) for note in notes]


# Who made a suite's recordings, and on what terms they may be used.


@dataclass(frozen=True)
class Origin:
    """Where a sound is from: a file or a folder of notes in a public repository, and the cut, if it is a clip."""

    repository: Repository
    path: str
    cut: tuple[float, float] | None = None


def origins(case: Case) -> dict[str, Origin]:
    """The origin of each of the case's sounds that is made from public recordings, by role."""
    found = {}
    for role, sound in (("content", case.content), ("reference", case.reference), ("truth", case.truth)):
        if isinstance(sound, Fetched):
            found[role] = Origin(sound.file.repository, sound.file.path, (sound.start, sound.seconds))
        elif isinstance(sound, Replayed) and sound.files:
            found[role] = Origin(sound.files[0].repository, sound.files[0].path.rpartition("/")[0])
    return found


def fetched_files(cases: Iterable[Case]) -> set[DataFile]:
    sounds = [sound for case in cases for sound in case.sounds]
    notes = {file for sound in sounds if isinstance(sound, Replayed) for file in sound.files}
    return notes | {sound.file for sound in sounds if isinstance(sound, Fetched)}


def write_credits(cases: Iterable[Case], folder: Path) -> None:
    """Write `credits.csv` for a folder that holds these cases' audio, unless no case has a public recording."""
    rows = []
    for case in cases:
        for role, origin in origins(case).items():
            source, cut = origin.repository, [f"{value:g}" for value in origin.cut or ()] or ["", ""]
            terms = source.credit, source.terms, "yes" if source.hostable else "no"
            rows.append([case.id, role, *terms, source.address, origin.path, *cut])
    if rows:
        header = ["id", "role", "credit", "terms", "hostable", "address", "file", "start", "seconds"]
        write_rows(folder / CREDITS_FILE, [header, *rows])
