"""The metrics of Hung et al. (2018), on piano rolls of true and false, shaped (instruments, keys, frames).

Two rolls list their instruments in one order. None means undefined.
"""

import warnings

import numpy as np
from mir_eval import multipitch
from numpy.typing import ArrayLike

from timbrekit.errors import UserError


def transcription_accuracy(output: ArrayLike, truth: ArrayLike) -> float | None:
    """mir_eval's TP / (TP + FP + FN) for each instrument, averaged over those that play in either roll."""
    heard, wanted = _rolls(output, truth, same=(0, 1, 2))
    found = [_accuracy(one, other) for one, other in zip(heard, wanted, strict=True) if one.any() or other.any()]
    return float(np.mean(found)) if found else None


def crossover_accuracy(output: ArrayLike, content: ArrayLike) -> float | None:
    """The same accuracy on the pitches alone, whoever plays them."""
    heard, wanted = (roll.max(0) for roll in _rolls(output, content, same=(1, 2)))
    return _accuracy(heard, wanted) if heard.any() or wanted.any() else None


def histogram_intersection(output: ArrayLike, reference: ArrayLike) -> float | None:
    """The overlap of the two rolls' shares of active cells by instrument. An empty output scores 0."""
    heard, wanted = (roll.sum((1, 2)) for roll in _rolls(output, reference, same=(0,)))
    return float(np.minimum(heard / max(heard.sum(), 1), wanted / wanted.sum()).sum()) if wanted.any() else None


def instrument_auc(chances: ArrayLike, active: ArrayLike) -> float | None:
    """scikit-learn's ROC AUC for each instrument, averaged over those that both play and rest.

    Both are (instruments, steps), with the steps of all clips end to end: one clip alone seldom has both classes.
    """
    from sklearn.metrics import roc_auc_score

    scores, labels = np.asarray(chances, float), np.asarray(active, bool)
    if scores.ndim != 2 or scores.shape != labels.shape:
        raise UserError(f"instrument_auc needs two of (instruments, steps), not {scores.shape} and {labels.shape}.")
    found = [roc_auc_score(one, score) for one, score in zip(labels, scores, strict=True) if 0 < one.sum() < len(one)]
    return float(np.mean(found)) if found else None


def _accuracy(heard: np.ndarray, wanted: np.ndarray) -> float:
    """On whole keys, a frame's true positives need none of mir_eval's matching."""
    with warnings.catch_warnings(action="ignore"):  # it warns of an empty side, which simply scores 0
        return float(multipitch.compute_accuracy((heard & wanted).sum(0), wanted.sum(0), heard.sum(0))[2])


def _rolls(first: ArrayLike, second: ArrayLike, same: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    one, other = np.asarray(first), np.asarray(second)
    if one.ndim != 3 or other.ndim != 3 or any(one.shape[axis] != other.shape[axis] for axis in same):
        raise UserError(f"rolls of {one.shape} and {other.shape} do not match. Give (instruments, keys, frames).")
    if not all(np.isin(roll, (0, 1)).all() for roll in (one, other)):
        raise UserError("a roll may hold only 0 and 1. Apply a threshold first.")
    return one.astype(bool), other.astype(bool)
