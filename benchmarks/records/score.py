"""The formulas of `content`, `timbre` and `score`. Each takes case weights, and gives a value for each row of them.

A row's `landmarks` say which metrics it is scored by, so the results of earlier suite versions keep their values.
"""

from collections.abc import Sequence

import numpy as np

from benchmarks.records.bootstrap import mean_of_defined, weighted_mean
from benchmarks.records.row import Row

# Each component is the first of its metrics that a row has landmarks for. Suite versions 1 to 3 have no masked ones.
_PITCH, _CHROMA = ("f0_accuracy", "multipitch_f1"), ("masked_chroma", "chroma_similarity")
_TRIPLET, _CLASSIFIER = ("masked_triplet", "timbre_triplet"), ("masked_accuracy", "classifier_accuracy")
_SPECTRUM = ("mrstft",)
_LEAST_SPAN = 1e-3  # a component is left out unless its 1 is better than its 0 by this much
_HALF_AT, _STEEPNESS = 2 / 3, 6  # of `_closeness`


def score_components(several_voices: bool, has_truth: bool) -> tuple[tuple[str, str], tuple[str, str]]:
    """The metrics that make up a case's `content`, and those that make up its `timbre`."""
    return (_PITCH[several_voices], _CHROMA[has_truth]), (_TRIPLET[0], (_SPECTRUM if has_truth else _CLASSIFIER)[0])


def rests_on_truth(row: Row) -> bool:
    """Whether the row's `timbre` comes from distances to a ground truth alone."""
    return _SPECTRUM[0] in (row.landmarks or {})


def ranking_values(rows: Sequence[Row], weights: np.ndarray) -> dict[str, np.ndarray]:
    """`content`, `timbre` and `score` of the entered rows. Each factor is times the fraction that did not fail."""
    succeeded = weighted_mean(weights, np.array([row.status == "ok" for row in rows], float))
    factors = _scaled(rows, weights, _PITCH, _CHROMA), _timbre(rows, weights, succeeded)
    content, timbre = (np.where(succeeded == 0, 0.0, factor * succeeded) for factor in factors)
    return {"content": content, "timbre": timbre, "score": content * timbre}


def _timbre(rows: Sequence[Row], weights: np.ndarray, succeeded: np.ndarray) -> np.ndarray:
    """The cases with a ground truth and those without each count by their number."""
    paired = np.array([rests_on_truth(row) for row in rows], bool)
    if not paired.any():
        return _scaled(rows, weights, _TRIPLET, _CLASSIFIER)
    alone = ~paired & np.array([row.status == "ok" for row in rows], bool)
    with_truth = _against_truth(rows, weights * paired, succeeded)
    if not alone.any():
        return with_truth
    values = np.array([with_truth, _scaled(rows, weights * alone, _TRIPLET, _CLASSIFIER)])
    shares = np.array([weights @ paired, weights @ alone]) * ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.nansum(values * shares, axis=0) / shares.sum(axis=0)


def _against_truth(rows: Sequence[Row], weights: np.ndarray, succeeded: np.ndarray) -> np.ndarray:
    """The share of the copy's triplet distance that is gone, times the closeness of the spectra."""
    distances, copy, truth = _with_landmarks(rows, _TRIPLET)
    # A case counts no worse than a copy, so that a weak method keeps the credit for its better cases.
    gained = weighted_mean(weights, np.clip(copy - distances, 0, copy - truth)) / _span(weights, copy - truth, 0.1)
    distances, copy, truth = _with_landmarks(rows, _SPECTRUM)
    left = np.maximum(weighted_mean(weights, distances - truth), 0) / _span(weights, copy - truth)
    return gained * _closeness(np.maximum(left, 1 - succeeded * (1 - left)))  # a failure is no nearer than a copy


def _closeness(left: np.ndarray) -> np.ndarray:
    """From 1 for the ground truth towards 0, given the share of the copy's spectral distance that is left.

    It is a logistic curve in the logarithm of that share. It never reaches 0, since a method that listeners like can
    lie further from the ground truth than the copy does, by its own vibrato alone.
    """
    return 1 / (1 + (left / _HALF_AT) ** _STEEPNESS)


def _scaled(rows: Sequence[Row], weights: np.ndarray, *components: Sequence[str]) -> np.ndarray:
    """The mean of the defined components, each scaled between the means of its landmarks and clipped to 0..1."""
    scaled = []
    for keys in components:
        values, zero, one = _with_landmarks(rows, keys) * (-1 if keys == _TRIPLET else 1)
        scaled.append(np.clip(weighted_mean(weights, values - zero) / _span(weights, one - zero), 0, 1))
    return mean_of_defined(np.array(scaled))


def _span(weights: np.ndarray, spans: np.ndarray, share: float = 1.0) -> np.ndarray:
    """The mean distance between two landmarks, or NaN where that is under `share` of the least that makes a scale."""
    span = weighted_mean(weights, spans)
    return np.where(span >= share * _LEAST_SPAN, span, np.nan)


def _with_landmarks(rows: Sequence[Row], keys: Sequence[str]) -> np.ndarray:
    """A component's values and its landmarks for 0 and 1, shaped (3, rows). A row that lacks one is NaN in all."""

    def triple(row: Row) -> list[float | None]:
        landmarks = row.landmarks or {}
        key = next((key for key in keys if key in landmarks), None)
        return [None] * 3 if key is None or row.status != "ok" else [row.metrics.get(key), *landmarks[key]]

    triples = np.array([triple(row) for row in rows], float).reshape(-1, 3)
    triples[np.isnan(triples).any(axis=1)] = np.nan
    return triples.T
