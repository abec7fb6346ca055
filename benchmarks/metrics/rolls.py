"""The metrics of Hung et al. (2018), on binary piano rolls shaped (instruments, keys, frames).

Both rolls must list their instruments in the same order. None means undefined.
"""

import warnings

import numpy as np
from mir_eval import multipitch
from numpy.typing import ArrayLike

from timbrekit.errors import UserError


def transcription_accuracy(output: ArrayLike, truth: ArrayLike) -> float | None:
    """mir_eval's TP / (TP + FP + FN) for each instrument, averaged over those that play in either roll.

    Args:
        output: The predicted binary piano roll, shaped (instruments, keys, frames).
        truth: The ground-truth piano roll, of the same shape.

    Returns:
        The accuracy, from 0 to 1. Higher is better. None if both rolls are empty.
    """
    predicted, wanted = _rolls(output, truth, same=(0, 1, 2))
    found = [_accuracy(one, other) for one, other in zip(predicted, wanted, strict=True) if one.any() or other.any()]
    return float(np.mean(found)) if found else None


def crossover_accuracy(output: ArrayLike, content: ArrayLike) -> float | None:
    """mir_eval's TP / (TP + FP + FN) on the pitches alone: each roll is first merged over its instruments.

    Args:
        output: The re-orchestration's binary piano roll, shaped (instruments, keys, frames).
        content: The content's piano roll, with the same numbers of keys and frames.

    Returns:
        The accuracy, from 0 to 1. Higher is better. None if both rolls are empty.
    """
    predicted, wanted = (roll.max(0) for roll in _rolls(output, content, same=(1, 2)))
    return _accuracy(predicted, wanted) if predicted.any() or wanted.any() else None


def histogram_intersection(output: ArrayLike, reference: ArrayLike) -> float | None:
    """The overlap of two histograms that give each instrument's fraction of a roll's active cells.

    Args:
        output: The re-orchestration's binary piano roll, shaped (instruments, keys, frames).
        reference: The reference's piano roll, with the same instruments. Its length may differ.

    Returns:
        The overlap, from 0 to 1, and 0 for an empty output. Higher is better. None if the reference is empty.
    """
    predicted, wanted = (roll.sum((1, 2)) for roll in _rolls(output, reference, same=(0,)))
    return float(np.minimum(predicted / max(predicted.sum(), 1), wanted / wanted.sum()).sum()) if wanted.any() else None


def instrument_auc(chances: ArrayLike, active: ArrayLike) -> float | None:
    """scikit-learn's ROC AUC for each instrument, averaged over those that both play and rest.

    Concatenate the time steps of all clips first: one clip alone seldom has both classes.

    Args:
        chances: The predicted probability that each instrument plays at each time step, shaped (instruments, steps).
        active: Binary ground-truth labels of the same shape, true where the instrument plays.

    Returns:
        The AUC, from 0 to 1, where 0.5 is chance level. Higher is better. None if no instrument both plays and rests.
    """
    from sklearn.metrics import roc_auc_score

    scores, labels = np.asarray(chances, float), np.asarray(active, bool)
    if scores.ndim != 2 or scores.shape != labels.shape:
        raise UserError(f"instrument_auc needs two of (instruments, steps), not {scores.shape} and {labels.shape}.")
    found = [roc_auc_score(one, score) for one, score in zip(labels, scores, strict=True) if 0 < one.sum() < len(one)]
    return float(np.mean(found)) if found else None


def _accuracy(predicted: np.ndarray, wanted: np.ndarray) -> float:
    """Pitches are whole keys here, so true positives can be counted without mir_eval's matching."""
    with warnings.catch_warnings(action="ignore"):  # mir_eval warns of an empty roll, which simply scores 0
        return float(multipitch.compute_accuracy((predicted & wanted).sum(0), wanted.sum(0), predicted.sum(0))[2])


def _rolls(first: ArrayLike, second: ArrayLike, same: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    one, other = np.asarray(first), np.asarray(second)
    if one.ndim != 3 or other.ndim != 3 or any(one.shape[axis] != other.shape[axis] for axis in same):
        raise UserError(f"rolls of {one.shape} and {other.shape} do not match. Give (instruments, keys, frames).")
    if not all(np.isin(roll, (0, 1)).all() for roll in (one, other)):
        raise UserError("a roll may hold only 0 and 1. Apply a threshold first.")
    return one.astype(bool), other.astype(bool)
