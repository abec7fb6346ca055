"""A note's profile: its mean spectrum in a fixed number of values, which is what the network reads and corrects.

A profile is the power at each of the harmonics `NUMBERS`, in dB as in a `Donor`.
"""

from functools import cache

import numpy as np

from zoo.graft.notes import decibels

_SINGLE = 12  # harmonics that have a value each. Each later value is the mean of ever more of them
NUMBERS = np.r_[np.arange(1, _SINGLE), _SINGLE * 1.2 ** np.arange(21)]
SIZE = len(NUMBERS)
FLOOR_DB = -80.0
ENVELOPE_HARMONICS = 2.0  # the width of the Gaussian that smooths a spectrum into its envelope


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
