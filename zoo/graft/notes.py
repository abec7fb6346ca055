"""A note as graft sees it: a pitch and a level in each of its frames. All of graft's frames are 10 ms apart."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.signal import find_peaks

FRAME_RATE = 100
SHORTEST = 4  # frames
_SLOPE_FRAMES = 10


@dataclass(frozen=True, eq=False)
class TrackedNote:
    """`pitch` is a MIDI number and `level_db` an RMS level, each shaped (frames,) from the frame `start` on."""

    start: int
    pitch: np.ndarray
    level_db: np.ndarray

    def __len__(self) -> int:
        return len(self.pitch)

    @property
    def end(self) -> int:
        return self.start + len(self)

    @property
    def key(self) -> float:
        """The note's pitch as one MIDI number, with a fraction."""
        return float(np.median(self.pitch))


def struck(contours: list[np.ndarray], polyphonic: bool) -> float:
    """How surely notes with these levels in dB die away by themselves: 0 for a bow or breath, 1 for a hammer or pluck.

    They must fall in three quarters of their frames, and start at once, or a staccato in a hall would pass. The levels
    of `polyphonic` notes come from a longer window, and so rise more slowly.
    """
    if not contours:
        return 0.0
    db_a_second = slope_db(contours, 0.75) * FRAME_RATE
    rises = np.minimum([np.argmax(one > one.max() - 1.5) - np.argmax(one > one.max() - 12) for one in contours], 15)
    rise = np.average(rises, weights=[len(one) * 10 ** (one.max() / 20) for one in contours])
    return float(np.clip((-db_a_second - 1) / 3, 0, 1) * np.clip(2 * ((4.5 if polyphonic else 2.2) - rise), 0, 1))


def slope_db(contours: list[np.ndarray], quantile: float) -> float:
    """A quantile of the change of level from one frame to the next, over 100 ms. It is 0 if no note is that long."""
    changes = np.concatenate([(one[_SLOPE_FRAMES:] - one[:-_SLOPE_FRAMES])[2:] for one in contours])
    return float(np.quantile(changes, quantile)) / _SLOPE_FRAMES if len(changes) else 0.0


def trend(values: np.ndarray) -> np.ndarray:
    """What is left of a curve without its changes as quick as a vibrato."""
    return gaussian_filter1d(values, 0.08 * FRAME_RATE, mode="reflect")


def repetitions(level_db: np.ndarray, rise_db: float) -> np.ndarray:
    """The frames at which one pitch is played again: dips that the level leaves by `rise_db` within 100 ms."""
    dips, _ = find_peaks(-level_db, prominence=rise_db / 2, distance=2 * SHORTEST, plateau_size=(1, None))
    ahead = maximum_filter1d(level_db, 11, origin=-5, mode="nearest")
    dips = dips[ahead[dips] - level_db[dips] >= rise_db]
    return dips[(dips >= SHORTEST) & (dips <= len(level_db) - SHORTEST)]


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """The start and the end of each stretch of True."""
    return [(int(start), int(end)) for start, end in np.flatnonzero(np.diff(np.r_[0, mask, 0])).reshape(-1, 2)]


def decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(power + 1e-14)
