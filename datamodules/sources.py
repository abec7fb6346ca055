"""Audio that is loaded on demand: a file, or a score and the way to render it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Protocol

import numpy as np

from timbrekit.audio import READER_VERSION, read_audio
from timbrekit.hashing import digest
from timbrekit.io.cache import CachedSeries, content_hash
from timbrekit.io.soundfonts import SoundFont
from timbrekit.level import at_working_level, frame_rms

_MEASURED_RATE, _HOP = 16_000, 160


class Source(Protocol):
    @property
    def identity(self) -> object:
        """The cache key: plain values and arrays that change whenever the audio would."""

    @property
    def played(self) -> Sequence[tuple[SoundFont, int]]:
        """The SoundFonts and programs that it is rendered with, for the training recipe."""

    def load(self, sample_rate: int) -> np.ndarray: ...


@dataclass(frozen=True, slots=True)
class AudioFile:
    path: Path

    @property
    def identity(self) -> object:
        return "file", READER_VERSION, content_hash(self.path)

    @property
    def played(self) -> Sequence[tuple[SoundFont, int]]:
        return ()

    def load(self, sample_rate: int) -> np.ndarray:
        return read_audio(self.path).at(sample_rate)


@dataclass(frozen=True, eq=False)
class Mix:
    """The sum of sources, each at its own level, or with `levelled` all normalised to the same level."""

    sources: tuple[Source, ...]
    levelled: bool = False

    @property
    def identity(self) -> object:
        return "mix", self.levelled, [source.identity for source in self.sources]

    @property
    def played(self) -> Sequence[tuple[SoundFont, int]]:
        return [pair for source in self.sources for pair in source.played]

    def load(self, sample_rate: int) -> np.ndarray:
        total = np.zeros(0, np.float32)
        for source in self.sources:
            samples = source.load(sample_rate)
            total = np.pad(total, (0, max(0, len(samples) - len(total))))
            total[: len(samples)] += at_working_level(samples, sample_rate) if self.levelled else samples
        return total


@dataclass(frozen=True, eq=False)
class Stretch:
    """A source from the fraction `start` to the fraction `end` of the time in which it sounds.

    Rests do not count, so the end of a take has notes in it however long the recorder ran on.
    """

    source: Source
    start: float
    end: float

    @property
    def identity(self) -> object:
        return "stretch", 1, self.source.identity, self.start, self.end

    @property
    def played(self) -> Sequence[tuple[SoundFont, int]]:
        return self.source.played

    def load(self, sample_rate: int) -> np.ndarray:
        # Measured at one rate, so that the cut falls at the same time whatever a model's own rate is.
        measured = np.asarray(cached_audio(self.source, _MEASURED_RATE).whole())
        levels = frame_rms(measured, _HOP)
        sounding = np.flatnonzero(levels >= 0.1 * np.sqrt(np.mean(levels**2)))
        samples = measured if sample_rate == _MEASURED_RATE else self.source.load(sample_rate)

        def place(fraction: float) -> int:
            return int(sounding[int(fraction * len(sounding))]) * _HOP * sample_rate // _MEASURED_RATE

        stretch = samples[place(self.start) if self.start else 0 : place(self.end) if self.end < 1 else None]
        return np.array(stretch) if len(stretch) else np.zeros(1, np.float32)


@dataclass(frozen=True, eq=False)
class Deferred:
    """A source that is costly to build, and so is built on first use. This keeps listing a corpus fast."""

    make: Callable[[], Source]

    @cached_property
    def made(self) -> Source:
        return self.make()

    @property
    def identity(self) -> object:
        return self.made.identity

    @property
    def played(self) -> Sequence[tuple[SoundFont, int]]:
        return self.made.played

    def load(self, sample_rate: int) -> np.ndarray:
        return self.made.load(sample_rate)


def cached_audio(source: Source, sample_rate: int) -> CachedSeries:
    return CachedSeries("audio", (digest(source.identity), sample_rate), partial(source.load, sample_rate))
