"""Cases and suites. Audio is loaded only when it is needed."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np

from datamodules.tracks import Parts, cached_audio
from timbrekit.audio import Audio, as_written, read_audio
from timbrekit.downloads.catalogue import DataFile, require
from timbrekit.errors import UserError
from timbrekit.hashing import digest, file_digest
from timbrekit.instruments import find_instrument
from timbrekit.io.files import naming_faults
from timbrekit.io.tables import write_rows
from timbrekit.level import INAUDIBLE_RMS, at_working_level, rms
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.rendering.sampler import Rendering
from timbrekit.symbolic.notes import Notes

_FADE_SECONDS = 0.005  # at each end of a fetched clip, so that the cut does not click
_LONG_BYTES = 2**20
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


# The sources of a case's audio: rendered, mixed, a user's recording, or a fetched one.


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
    def address(self) -> str:
        """The web page of the file's repository, at the pinned commit."""
        return f"https://github.com/{self.file.repository.name}/tree/{self.file.repository.commit}"

    @property
    def recording(self) -> str:
        return self.file.labels["recording"]

    @cached_property
    def identity(self) -> str:
        return digest(self.file.sha256, self.start, self.seconds)

    def load(self) -> Audio:
        require([self.file], "this case")
        audio = (_decode_long if self.file.size > _LONG_BYTES else _decode)(self.path, self.file.sha256)
        rate = audio.sample_rate
        samples = audio.samples[round(self.start * rate) :][: round(self.seconds * rate)]
        rising = np.minimum(np.arange(len(samples)) / (_FADE_SECONDS * rate), 1)
        return Audio(as_written(at_working_level(samples * rising * rising[::-1], rate)), rate)


def _decode(path: Path, sha256: str) -> Audio:
    with naming_faults(path):
        if file_digest(path) != sha256:
            raise UserError(f"{path} has changed since it was fetched. Delete it, and run: timbrezoo data fetch real")
    return read_audio(path)


_decode_long = lru_cache(maxsize=4)(_decode)  # no split has more long files, and each of them gives many clips


# Who made a suite's recordings, and on what terms they may be used.


def fetched_sounds(case: Case) -> dict[str, Fetched]:
    """The case's clips of public recordings, by role."""
    sounds = {"content": case.content, "reference": case.reference}
    return {role: sound for role, sound in sounds.items() if isinstance(sound, Fetched)}


def write_credits(cases: Iterable[Case], folder: Path) -> None:
    """Write `credits.csv` for a folder that holds these cases' audio, unless no case has a public recording."""
    rows = []
    for case in cases:
        for role, sound in fetched_sounds(case).items():
            origin, cut = sound.file.repository, (f"{value:g}" for value in (sound.start, sound.seconds))
            terms = origin.credit, origin.terms, "yes" if origin.hostable else "no"
            rows.append([case.id, role, *terms, sound.address, sound.file.path, *cut])
    if rows:
        header = ["id", "role", "credit", "terms", "hostable", "address", "file", "start", "seconds"]
        write_rows(folder / CREDITS_FILE, [header, *rows])
