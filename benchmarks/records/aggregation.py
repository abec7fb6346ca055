"""From rows to a suite's results: means, `content`, `timbre` and `score`, each with a 95 % bootstrap interval.

Every statistic is a function of case weights, so that the mean and each resample go through the same formula.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, combinations
from math import erfc, sqrt
from statistics import NormalDist, fmean
from typing import Any

import numpy as np

from benchmarks.metrics.registry import ON_ROLLS, ON_SETS, PER_CASE, POOLED
from benchmarks.records.bootstrap import RESAMPLES, SEED, case_weights, interval, mean_of_defined, weighted_mean
from benchmarks.records.row import Checked, Row, is_metric_value
from benchmarks.records.score import ranking_values

LEVEL = 0.05  # of every test
_Z = NormalDist().inv_cdf(1 - LEVEL / 2)
NO_TARGET = "(no target)"  # the cases that name no target form one set


@dataclass(frozen=True)
class Estimate:
    """A mean over `n` cases, with its 95 % bootstrap interval from `low` to `high`. All three are None if `n` is 0."""

    mean: float | None
    low: float | None
    high: float | None
    n: int

    @property
    def excludes_zero(self) -> bool:
        return self.n > 1 and self.low is not None and self.high is not None and not self.low <= 0 <= self.high


def p_value(difference: Estimate) -> float | None:
    """The two-sided p-value of a difference, or None if it has no interval. It is under 0.05 where that excludes zero.

    It is the normal distribution's, with the standard error that the interval's side towards zero implies (Altman and
    Bland, 2011). A count of resamples could not go low enough for Holm's correction over a whole table.
    """
    if difference.n < 2 or difference.mean is None or difference.low is None or difference.high is None:
        return None
    reach = difference.mean - difference.low if difference.mean > 0 else difference.high - difference.mean
    if reach == 0:
        return float(difference.mean == 0)
    return erfc(_Z * abs(difference.mean) / reach / sqrt(2))


def holm(p_values: Sequence[float | None]) -> list[float | None]:
    """The p-values of one family of tests under Holm's correction (1979). A None is no test."""
    order = sorted((p, place) for place, p in enumerate(p_values) if p is not None)
    corrected = accumulate((min(p * (len(order) - step), 1.0) for step, (p, _) in enumerate(order)), max)
    by_place = dict(zip((place for _, place in order), corrected, strict=True))
    return [by_place.get(place) for place in range(len(p_values))]


def summarise(rows: Sequence[Row]) -> dict[str, Estimate]:
    """An estimate of every metric over the rows.

    Skipped cases are ignored. Failed ones count as 0 in `content` and `timbre`, and are left out of every other mean.
    """
    entered = _entered(rows)
    summary = {key: _mean_over(entered, (row.metrics.get(key) for row in entered)) for key in (*PER_CASE, *ON_ROLLS)}
    with_activity = [row for row in entered if row.activity]
    summary[POOLED] = _estimate(_auc(with_activity), len(with_activity))
    return summary | score_of(entered)


def score_of(rows: Sequence[Row]) -> dict[str, Estimate]:
    """Estimates of `content`, `timbre` and `score` only."""
    entered = _entered(rows)
    return {key: _estimate(values, len(entered)) for key, values in _ranking(entered).items()}


def ties(entries: Mapping[str, Sequence[Row]]) -> dict[str, set[str]]:
    """For each entry, the others whose `score` does not differ significantly from its own, as in `differences`.

    Holm's correction runs over all pairs. All entries must have the same cases.
    """
    scores = {name: _ranking(_entered(rows))["score"] for name, rows in entries.items()}
    tied: dict[str, set[str]] = {name: set() for name in entries}
    pairs = list(combinations(scores, 2))
    tests = holm([p_value(_estimate(scores[one] - scores[other], len(entries[one]))) for one, other in pairs])
    for (one, other), p in zip(pairs, tests, strict=True):
        if p is None or p >= LEVEL:
            tied[one].add(other)
            tied[other].add(one)
    return tied


def mean_of(values: Iterable[float | None]) -> Estimate:
    defined = np.array([value for value in values if value is not None], float)
    return _estimate(weighted_mean(case_weights([()] * len(defined)), defined), len(defined))


def crossed_mean(
    values: Sequence[float], *groupings: Sequence[str], recordings: Mapping[str, Sequence[str]] | None = None
) -> Estimate:
    """The mean of values with crossed groupings, such as listener and case, each resampled independently.

    If the last grouping is by case, `recordings` can give each case's recordings, which are resampled in its place.
    """
    rng, weights = np.random.default_rng(SEED), np.ones((1 + RESAMPLES, len(values)), np.float32)
    for number, labels in enumerate(groupings, 1):
        groups, places = np.unique(labels, return_inverse=True)
        if recordings and number == len(groupings):
            by_case = case_weights((recordings.get(case, ()) for case in groups), SEED + number)[:, places]
            weights = by_case * np.vstack([weights[:1], np.resize(weights[1:], by_case[1:].shape)])
        else:
            weights[1:] *= rng.multinomial(len(groups), np.full(len(groups), 1 / len(groups)), RESAMPLES)[:, places]
    return _estimate(weighted_mean(weights, np.array(values, float)), len(values))


def differences(first: Sequence[Row], second: Sequence[Row]) -> dict[str, Estimate]:
    """`first` minus `second` on the cases that both entered. The bootstrap is paired: both get the same resamples."""
    entered = [{row.id: row for row in rows if row.status != "skipped"} for rows in (first, second)]
    ones, others = ([rows[case] for case in sorted(entered[0].keys() & entered[1].keys())] for rows in entered)
    found = {}
    for key in (*PER_CASE, *ON_ROLLS):
        pairs = ((one.metrics.get(key), other.metrics.get(key)) for one, other in zip(ones, others, strict=True))
        found[key] = _mean_over(ones, (None if one is None or other is None else one - other for one, other in pairs))
    both = [pair for pair in zip(ones, others, strict=True) if all(row.activity for row in pair)]
    found[POOLED] = _estimate(_auc([one for one, _ in both]) - _auc([other for _, other in both]), len(both))
    theirs = _ranking(others)
    return found | {key: _estimate(values - theirs[key], len(ones)) for key, values in _ranking(ones).items()}


def _entered(rows: Sequence[Row]) -> list[Row]:
    return sorted((row for row in rows if row.status != "skipped"), key=lambda row: row.id)


def _ranking(rows: Sequence[Row]) -> dict[str, np.ndarray]:
    return ranking_values(rows, _weights(rows))


def _auc(rows: Sequence[Row]) -> np.ndarray:
    """`instrument_auc` under each row of `_weights`. scikit-learn would need thousands of calls."""
    weights, areas = _weights(rows), []
    for name in sorted({name for row in rows for name in row.activity or {}}):
        seconds = [
            (case, probability, playing)
            for case, row in enumerate(rows)
            for probability, playing in zip(*(row.activity or {}).get(name, ([], [])), strict=True)
        ]
        cases, probabilities, playing = np.array(seconds).reshape(-1, 3).T
        levels, ranks = np.unique(probabilities, return_inverse=True)
        counts = np.zeros((2, len(rows), len(levels)))
        np.add.at(counts, ((playing > 0).astype(int), cases.astype(int), ranks), 1)
        resting, active = weights @ counts
        with np.errstate(invalid="ignore"):
            areas.append((active * (resting.cumsum(1) - resting / 2)).sum(1) / active.sum(1) / resting.sum(1))
    return mean_of_defined(np.reshape(areas, (-1, len(weights))))


def _weights(rows: Sequence[Row]) -> np.ndarray:
    return case_weights(row.recording_names for row in rows)


def _mean_over(rows: Sequence[Row], values: Iterable[float | None]) -> Estimate:
    """The mean of the rows' values that are not None."""
    defined = [(row, value) for row, value in zip(rows, values, strict=True) if value is not None]
    weights = _weights([row for row, _ in defined])
    return _estimate(weighted_mean(weights, np.array([value for _, value in defined], float)), len(defined))


def _estimate(values: np.ndarray, cases: int) -> Estimate:
    if np.isnan(values[0]):
        return Estimate(None, None, None, 0)
    mean, low, high = (round(float(value), 6) + 0.0 for value in (values[0], *interval(values)))
    return Estimate(mean, low, high, cases)


# An entry's `fad` and `kad`. They belong to a target's whole set of outputs, so no row holds them.


@dataclass(frozen=True)
class EmbeddingStamp(Checked):
    """The model that embedded the clips. Values can be compared only if `sha256`, the hash of its weights, is equal."""

    name: str
    sha256: str


@dataclass(frozen=True)
class TargetDistances(Checked):
    """Both distances for one target, or None for both and the `reason`.

    The floors are the distances of real clips from real clips. A sample is the embedding of one second of a clip.
    """

    fad: float | int | None
    kad: float | int | None
    output_clips: int
    output_samples: int
    real_clips: int
    real_samples: int
    reason: str | None = None
    fad_floor: float | int | None = None
    kad_floor: float | int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(map(is_metric_value, (self.fad, self.kad, self.fad_floor, self.kad_floor))):
            raise ValueError("a distance is not a number")


@dataclass(frozen=True)
class Distances:
    """The distances of each target that the entry entered."""

    embedding: EmbeddingStamp
    targets: dict[str, TargetDistances]

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "Distances":
        targets = {target: TargetDistances(**own) for target, own in stored["targets"].items()}
        return cls(EmbeddingStamp(**stored["embedding"]), targets)

    def of_cases(self, rows: Iterable[Row]) -> "Distances":
        """Only the targets of these rows."""
        wanted = {row.target or NO_TARGET for row in rows if row.status != "skipped"}
        return Distances(self.embedding, {target: own for target, own in self.targets.items() if target in wanted})

    def mean(self, key: str) -> Estimate:
        """The mean of a distance or a floor over the targets that have it. It has no interval; `n` counts outputs."""
        defined = [own for own in self.targets.values() if getattr(own, key) is not None]
        if not defined:
            return Estimate(None, None, None, 0)
        mean = round(fmean(getattr(own, key) for own in defined), 6) + 0.0
        return Estimate(mean, None, None, sum(own.output_clips for own in defined))


def summarise_distances(distances: Distances | None) -> dict[str, Estimate]:
    return {key: distances.mean(key) if distances else Estimate(None, None, None, 0) for key in ON_SETS}
