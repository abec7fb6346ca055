"""Reading a sample at a speed that changes, as a sampler does."""

import numpy as np
from numba import njit


def read_at(sample: np.ndarray, places: np.ndarray, loop_start: int = 0) -> np.ndarray:
    """The sample's values at fractional `places`, by cubic Hermite interpolation.

    Past its end the sample repeats from `loop_start`, or is silent if that is 0.
    """
    used = sample[: int(places.max(initial=0)) + 3]
    return _read(np.array(used, np.float32), np.array(places, np.float64), int(loop_start))


@njit(cache=True, fastmath=True)
def _read(sample: np.ndarray, places: np.ndarray, loop_start: int) -> np.ndarray:
    values = np.empty(len(places), np.float32)
    for index, place in enumerate(places):
        whole, part = int(place), place - int(place)
        before, at = _value(sample, whole - 1, loop_start), _value(sample, whole, loop_start)
        after, later = _value(sample, whole + 1, loop_start), _value(sample, whole + 2, loop_start)
        square, cube = 2 * before - 5 * at + 4 * after - later, 3 * (at - after) + later - before
        values[index] = at + 0.5 * part * (after - before + part * (square + part * cube))
    return values


@njit(inline="always")
def _value(sample: np.ndarray, index: int, loop_start: int) -> float:
    if index < len(sample):
        return sample[index] if index >= 0 else 0.0
    return sample[loop_start + (index - loop_start) % (len(sample) - loop_start)] if loop_start else 0.0
