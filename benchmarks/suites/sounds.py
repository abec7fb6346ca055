"""The sources of a case's audio: rendered, mixed or recorded."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from datamodules.sources import cached_audio
from timbrekit.audio import Audio, as_written, read_audio
from timbrekit.errors import UserError
from timbrekit.hashing import digest, file_digest
from timbrekit.level import INAUDIBLE_RMS, at_working_level, rms
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.rendering.sampler import Rendering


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
