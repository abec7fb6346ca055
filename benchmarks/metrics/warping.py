"""Dynamic time warping with the steps (1, 1), (0, 1) and (1, 0).

It gives librosa's results, but keeps two rows where librosa keeps three whole matrices: 7 GB for ten minutes of audio.
"""

import numpy as np
from numba import njit


def warped_distance(first: np.ndarray, second: np.ndarray, cosine: bool = False) -> float:
    """The cost of the cheapest warping path divided by its length, for two sequences shaped (frames, size).

    A pair of frames costs their summed absolute difference. With `cosine`, frames must be unit vectors, and a pair
    costs 1 minus their dot product.
    """
    return float(_warp(np.ascontiguousarray(first, np.float64), np.ascontiguousarray(second, np.float64), cosine))


@njit(cache=True)
def _warp(first: np.ndarray, second: np.ndarray, cosine: bool) -> float:
    cost, steps = np.full((2, len(second) + 1), np.inf), np.zeros((2, len(second) + 1), np.int64)
    cost[1, 0] = 0.0
    for i in range(len(first)):
        now, above = i % 2, 1 - i % 2
        cost[now, 0] = np.inf
        for j in range(len(second)):
            here = 1.0 if cosine else 0.0
            for k in range(first.shape[1]):
                here += -first[i, k] * second[j, k] if cosine else abs(first[i, k] - second[j, k])
            row, column = above, j
            if cost[now, j] + here < cost[row, column] + here:
                row = now
            if cost[above, j + 1] + here < cost[row, column] + here:
                row, column = above, j + 1
            cost[now, j + 1], steps[now, j + 1] = cost[row, column] + here, steps[row, column] + 1
    last = (len(first) - 1) % 2
    return cost[last, -1] / steps[last, -1]
