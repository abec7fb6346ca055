"""Pitch: the trackers, a salience map, and the f0 and loudness curves that condition a synthesiser.

Import a tracker from its own module. YIN scores the methods, so no method may use it.
"""

from dataclasses import dataclass

import numpy as np

SAMPLE_RATE = 16_000  # every tracker takes audio at this rate


@dataclass(frozen=True, eq=False)
class PitchCurve:
    """Frame `i` is at `i * period` seconds. `hz` holds the best guess also where a frame is not `voiced`, or 0."""

    hz: np.ndarray
    voiced: np.ndarray
    period: float
    confidence: np.ndarray | None = None  # from 0 to 1, where the tracker gives one

    @property
    def times(self) -> np.ndarray:
        return np.arange(len(self.hz)) * self.period

    @property
    def voiced_hz(self) -> np.ndarray:
        """The curve with 0 in its unvoiced frames."""
        return np.where(self.voiced, self.hz, 0.0)

    def held(self, default_hz: float = 220.0) -> np.ndarray:
        """The curve with each unvoiced frame at the pitch of the nearest voiced one, to drive a synthesiser."""
        known = np.flatnonzero(self.voiced)
        if len(known) == 0:
            return np.full(len(self.hz), default_hz)
        nearest = np.searchsorted((known[:-1] + known[1:]) / 2, np.arange(len(self.hz)))
        return self.hz[known[nearest]]
