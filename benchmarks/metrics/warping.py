"""Dynamic time warping with the steps (1, 1), (0, 1) and (1, 0).

It gives librosa's results, but keeps one row where librosa keeps three whole matrices: 7 GB for ten minutes of audio.
"""

import numpy as np
from numba import njit


def warped_distance(first: np.ndarray, second: np.ndarray, cosine: bool = False) -> float:
    """The cost of the cheapest warping path divided by its length, for two sequences shaped (frames, size).

    A pair of frames costs their summed absolute difference. With `cosine`, frames must be unit vectors, and a pair
    costs 1 minus their dot product.
    """
    first, columns = np.ascontiguousarray(first, np.float64), np.ascontiguousarray(second.T, np.float64)
    return float(_warp(first, columns, cosine))


@njit(cache=True)
def _warp(first: np.ndarray, columns: np.ndarray, cosine: bool) -> float:
    """`columns` is the second sequence transposed, so that a row of costs is computed with vector instructions."""
    length = columns.shape[1]
    costs, totals, steps = np.empty(length), np.full(length, np.inf), np.zeros(length, np.int64)
    for i in range(len(first)):
        costs[:] = 1.0 if cosine else 0.0
        for k in range(first.shape[1]):
            value, column = first[i, k], columns[k]
            for j in range(length):
                costs[j] += -value * column[j] if cosine else abs(value - column[j])
        diagonal, diagonal_steps, left, left_steps = np.inf if i else 0.0, 0, np.inf, 0
        for j in range(length):
            above, above_steps, best, best_steps = totals[j], steps[j], diagonal + costs[j], diagonal_steps
            if left + costs[j] < best:
                best, best_steps = left + costs[j], left_steps
            if above + costs[j] < best:
                best, best_steps = above + costs[j], above_steps
            diagonal, diagonal_steps, left, left_steps = above, above_steps, best, best_steps + 1
            totals[j], steps[j] = left, left_steps
    return totals[-1] / steps[-1]
