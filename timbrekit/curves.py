"""Control curves that a user draws for a model to synthesise: one descriptor in Hz, and optionally the loudness."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from timbrekit.errors import UserError
from timbrekit.io.limits import MAX_SECONDS
from timbrekit.io.tables import HERTZ, Table
from timbrekit.symbolic.annotations import F0_COLUMNS

QUALITIES = {"f0": (20, 4000), "centroid": (20, 20_000), "bandwidth": (20, 20_000)}  # with their limits
PLAIN_DB, SILENT_DB = -20.0, -120.0
_COLUMNS = {name: name + HERTZ for name in QUALITIES} | F0_COLUMNS | {"loudness": "loudness( db| dba)?"}


@dataclass(frozen=True, eq=False)
class Curves:
    """Points joined by straight lines. Two points at one time make a step, and 0 Hz starts a rest.

    Args:
        quality: The descriptor that `hz` holds: `f0`, `centroid` or `bandwidth`.
        times: Time of each point, in seconds. The sound lasts from 0 to the last point.
        hz: Value of the descriptor at each point, in Hz.
        loudness_db: A-weighted loudness at each point, in dB. A full-scale sine at 1 kHz is -3 dB.
    """

    quality: str
    times: np.ndarray
    hz: np.ndarray
    loudness_db: np.ndarray

    @classmethod
    def of(cls, /, time: ArrayLike | None = None, loudness: ArrayLike = PLAIN_DB, **quality: ArrayLike) -> "Curves":
        """Build and check curves, as in `Curves.of(time=[0, 4], centroid=[1000, 3000])`. A scalar is a constant."""
        if time is None or len(quality) != 1 or not set(quality) <= set(QUALITIES):
            raise UserError(f"curves need time and exactly one of {', '.join(QUALITIES)}, and may have loudness.")
        ((name, values),) = quality.items()
        try:
            times, hz, decibels = np.array(np.broadcast_arrays(time, values, loudness), float)
        except (ValueError, TypeError):
            raise UserError(f"time, {name} and loudness must be numbers, with the same length.") from None
        if times.ndim != 1 or len(times) < 2 or not np.isfinite([times, hz, decibels]).all():
            raise UserError("curves need two points or more, all of them finite.")
        if times[0] < 0 or (times[1:] < times[:-1]).any() or not times[0] < times[-1] <= MAX_SECONDS:
            raise UserError(f"the times must rise, from 0 or more to at most {MAX_SECONDS} seconds.")
        low, high = QUALITIES[name]
        if (wrong := hz[(hz != 0) & ((hz < low) | (hz > high))]).size:
            raise UserError(f"{name} is {wrong[0]:g}. Give Hz from {low} to {high}, or 0 for a rest.")
        if decibels.max() > 0:
            raise UserError(f"loudness is {decibels.max():g}. Give dB under full scale, such as {PLAIN_DB:g}.")
        return cls(name, times, hz, decibels.clip(SILENT_DB))

    def at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The descriptor (Hz) and loudness (dB) at `times`. A rest has `SILENT_DB`, and the next note's descriptor."""
        before = (np.searchsorted(self.times, times, "right") - 1).clip(0, len(self.times) - 2)
        span = np.maximum(self.times[before + 1] - self.times[before], 1e-9)
        fraction = ((times - self.times[before]) / span).clip(0, 1) * (self.hz[before + 1] > 0)
        sounding = np.flatnonzero(self.hz) if self.hz.any() else np.zeros(1, int)
        held = self.hz[sounding[np.searchsorted(sounding, np.arange(len(self.hz))).clip(max=len(sounding) - 1)]]
        hz, decibels = (row[before] + fraction * (row[before + 1] - row[before]) for row in (held, self.loudness_db))
        return hz, np.where((self.hz[before] > 0) & (times >= self.times[0]), decibels, SILENT_DB)

    def moved(self, seconds: float = 0.0, decibels: float = 0.0) -> "Curves":
        return replace(self, times=self.times + seconds, loudness_db=self.loudness_db + decibels)


def read_curves(path: Path) -> Curves:
    """A table whose header names the arguments of `Curves.of`. With no header, its two columns are time and f0."""
    table = Table.read(path, _COLUMNS)
    table.warn_of_unknown_columns(list(_COLUMNS))
    table = table if table.header else table.without_header(*F0_COLUMNS)
    columns = table.numbers(*filter(None, table.names))
    try:
        return Curves.of(**columns)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
