"""What a corpus reader lists."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from datamodules.cache import CachedSeries
from datamodules.splits import Split
from timbrekit.hashing import digest


class Source(Protocol):
    """Sound that can be had on demand: a file, or a score and the way to render it."""

    @property
    def identity(self) -> object:
        """Plain values and arrays that change whenever the sound would."""

    def load(self, sample_rate: int) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Track:
    """One instrument playing one piece."""

    source: Source
    instrument: str
    piece: str
    split: Split


def cached_audio(source: Source, sample_rate: int) -> CachedSeries:
    return CachedSeries("audio", (digest(source.identity), sample_rate), partial(source.load, sample_rate))
