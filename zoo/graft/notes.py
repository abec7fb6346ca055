"""A note as graft sees it: a pitch and a level in each of its frames. All of graft's frames are 10 ms apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

FRAME_RATE = 100
_SLOPE_FRAMES = 10
_STRUCK_DB_A_SECOND = (2.5, 45.0)  # what falls faster is a staccato that dies away in its room
_PEAK_FRAMES, _CHORD_PEAK_FRAMES = 4.5, 7.5  # the levels of a chord's notes come from a longer window
_SINGLE = 12  # harmonics that have a value each. Each later value is the mean of ever more of them
NUMBERS = np.r_[np.arange(1, _SINGLE), _SINGLE * 1.2 ** np.arange(21)]
SIZE = len(NUMBERS)
FLOOR_DB = -80.0
ENVELOPE_HARMONICS = 2.0  # the width of the Gaussian that smooths a spectrum into its envelope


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

    def split(self, frames: Sequence[int]) -> list["TrackedNote"]:
        """The note in parts, cut at these of its own frames."""
        edges = pairwise([0, *frames, len(self)])
        return [TrackedNote(self.start + int(one), self.pitch[one:end], self.level_db[one:end]) for one, end in edges]


def is_struck(contours: Sequence[np.ndarray], polyphonic: bool) -> bool:
    """Whether notes with these levels in dB die away by themselves, as after a hammer or a pluck.

    They must peak at once, and fall in three quarters of their frames.
    """
    changes = [(one[_SLOPE_FRAMES:] - one[:-_SLOPE_FRAMES])[2:] for one in contours]
    if not sum(map(len, changes)):
        return False
    fall = -np.quantile(np.concatenate(changes), 0.75) * FRAME_RATE / _SLOPE_FRAMES
    peaks = [min(int(np.argmax(one > one.max() - 0.5)), 20) for one in contours]
    peak = np.average(peaks, weights=[len(one) * 10 ** (one.max() / 20) for one in contours])
    slowest, fastest = _STRUCK_DB_A_SECOND
    return bool(slowest < fall < fastest and peak < (_CHORD_PEAK_FRAMES if polyphonic else _PEAK_FRAMES))


def trend(values: np.ndarray) -> np.ndarray:
    """What is left of a curve without its changes as quick as a vibrato."""
    return gaussian_filter1d(values, 0.08 * FRAME_RATE, mode="reflect")


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """The start and the end of each stretch of True."""
    return [(int(start), int(end)) for start, end in np.flatnonzero(np.diff(np.r_[0, mask, 0])).reshape(-1, 2)]


def decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(power + 1e-14)


def at(values: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """`values`, whose first axis is time, at fractional frames."""
    before = frames.astype(int)
    fractions = (frames - before).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1))
    return values[before] + fractions * (values[(before + 1).clip(max=len(values) - 1)] - values[before])


# A note's profile: its mean spectrum in a fixed number of values, which is what the network reads and corrects.
# A profile is the power at each of the harmonics `NUMBERS`, in dB as in a `Donor`.


def profile_of(harmonics_db: np.ndarray, level_db: np.ndarray) -> np.ndarray:
    """The profile, (`SIZE`,), of a donor's frames. Each counts by its amplitude."""
    shares = 10 ** ((level_db - level_db.max()) / 20)
    shares = (shares / shares.sum()).astype(np.float32)
    weights = _weights(harmonics_db.shape[1] - 1)
    harmonics = weights @ (shares @ 10 ** (harmonics_db[:, 1:] / 10)) / (weights.sum(1) + 1e-9)
    return np.maximum(decibels(harmonics), FLOOR_DB).astype(np.float32)


def spread(change_db: np.ndarray, count: int) -> np.ndarray:
    """A change of profile, as that of each of `count` harmonics."""
    return np.interp(np.arange(1, count + 1), NUMBERS, change_db).astype(np.float32)


@cache
def _weights(count: int) -> np.ndarray:
    """A triangle about each of `NUMBERS`, shaped (`SIZE`, count)."""
    return np.array([np.interp(np.arange(1, count + 1), NUMBERS, one) for one in np.eye(SIZE)], np.float32)
