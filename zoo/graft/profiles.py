"""A note's profile: its mean spectrum in a fixed number of values, which is what the network reads and corrects.

A profile is the power at each of `NUMBERS` and then the noise's density at each of `NOISE_HZ`, in dB as in a `Donor`.
"""

from functools import cache

import numpy as np

from zoo.graft.notes import decibels
from zoo.graft.synthesis import BAND_HZ

_SINGLE = 12  # harmonics that have a value each. Each later value is the mean of ever more of them
NUMBERS = np.r_[np.arange(1, _SINGLE), _SINGLE * 1.2 ** np.arange(21)]
_BANDS_EACH = 4
NOISE_HZ = BAND_HZ.reshape(-1, _BANDS_EACH).mean(1)
HARMONICS, SIZE = len(NUMBERS), len(NUMBERS) + len(NOISE_HZ)
FLOORS_DB = np.r_[np.full(HARMONICS, -80), np.full(len(NOISE_HZ), -120)].astype(np.float32)


def profile_of(harmonics_db: np.ndarray, noise_db: np.ndarray, level_db: np.ndarray) -> np.ndarray:
    """The profile, (`SIZE`,), of a note's frames. Each counts by its amplitude."""
    shares = 10 ** ((level_db - level_db.max()) / 20)
    shares = (shares / shares.sum()).astype(np.float32)
    weights = _weights(harmonics_db.shape[1])
    harmonics = weights @ (shares @ 10 ** (harmonics_db / 10)) / (weights.sum(1) + 1e-9)
    noise = (shares @ noise_db).reshape(-1, _BANDS_EACH).mean(1)
    return np.maximum(np.r_[decibels(harmonics), noise], FLOORS_DB).astype(np.float32)


def spread(change_db: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A change of profile, as that of each of `count` harmonics and of each band of the noise."""
    harmonics = np.interp(np.arange(1, count + 1), NUMBERS, change_db[:HARMONICS])
    return harmonics.astype(np.float32), np.interp(BAND_HZ, NOISE_HZ, change_db[HARMONICS:]).astype(np.float32)


@cache
def _weights(count: int) -> np.ndarray:
    """A triangle about each of `NUMBERS`, shaped (`HARMONICS`, count)."""
    return np.array([np.interp(np.arange(1, count + 1), NUMBERS, one) for one in np.eye(HARMONICS)], np.float32)
