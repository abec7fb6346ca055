"""The bootstrap's resamples, as a weight for each case.

Cases that share a recording are not independent, so the recordings are resampled. A case has two, its content's and its
reference's, and its weight is the product of theirs: the pigeonhole bootstrap (Owen, 2007). A case that shares neither
is resampled by itself. A few recordings can agree by chance, so an interval also covers the ordinary bootstrap's over
cases. A suite without shared recordings gets only that.
"""

from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

RESAMPLES = 2000
SEED = 0


def case_weights(recordings: Iterable[Iterable[str]], seed: int = SEED) -> np.ndarray:
    """The weights of cases with these recordings, shaped (rows, cases).

    The first row is all ones. `RESAMPLES` resamples of the cases follow, and as many of any shared recordings.
    """
    return _weights(tuple(frozenset(own) for own in recordings), seed)


def shared_recordings(recordings: Iterable[Iterable[str]]) -> set[str]:
    """The recordings that more than one case has."""
    counts = Counter(name for own in recordings for name in set(own))
    return {name for name, count in counts.items() if count > 1}


def interval(values: np.ndarray) -> tuple[float, float]:
    """The 95 % percentile interval of a statistic under each row of `case_weights`, over each bootstrap in them."""
    bootstraps = [np.r_[values[0], resamples] for resamples in values[1:].reshape(-1, RESAMPLES)]
    lows, highs = np.nanpercentile(bootstraps, [2.5, 97.5], axis=1)
    return min(*lows, values[0]), max(*highs, values[0])


def weighted_mean(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean of the values that are not NaN, under each row of weights; NaN where there are none."""
    with np.errstate(invalid="ignore"):
        return weights @ np.nan_to_num(values) / (weights @ ~np.isnan(values))


def mean_of_defined(values: np.ndarray) -> np.ndarray:
    """The mean along the first axis of the values that are not NaN."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=0) / np.sum(~np.isnan(values), axis=0)


@lru_cache(maxsize=8)
def _weights(recordings: tuple[frozenset[str], ...], seed: int) -> np.ndarray:
    if not recordings:
        return np.zeros((1, 0))
    weights = [np.ones(len(recordings)), _draws(len(recordings), seed)]
    # A recording that every case has would scale all weights alike.
    if varying := shared_recordings(recordings) - frozenset.intersection(*recordings):
        units: dict[str, int] = {}
        places = [
            [units.setdefault(unit, len(units)) for unit in sorted(own & varying) or [f"case {case}"]]
            for case, own in enumerate(recordings)
        ]
        draws = _draws(len(units), seed)
        weights.append(np.column_stack([draws[:, own].prod(axis=1) for own in places]))
    return np.vstack(weights)


def _draws(units: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).multinomial(units, np.full(units, 1 / units), RESAMPLES)
