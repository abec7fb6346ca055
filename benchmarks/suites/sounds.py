"""The sources of a case's audio: rendered, mixed, a user's recording, or a fetched one."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from datamodules.sources import cached_audio
from timbrekit.audio import Audio, as_written, read_audio
from timbrekit.downloads.catalogue import DataFile, require
from timbrekit.errors import UserError
from timbrekit.hashing import digest, file_digest
from timbrekit.io.files import naming_faults
from timbrekit.level import INAUDIBLE_RMS, at_working_level, rms
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.rendering.sampler import Rendering

_FADE_SECONDS = 0.005  # at each end of a fetched clip, so that the cut does not click
_LONG_BYTES = 2**20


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
