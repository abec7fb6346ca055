"""Scoring the notes that an entry predicts, for a case whose musical scores are known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.metrics import rolls
from benchmarks.records.row import Row
from benchmarks.scoring.case_scorer import CaseScorer, rounded
from benchmarks.suites.case import Scores
from datamodules.tracks import Parts
from timbrekit.instruments import ENSEMBLE
from timbrekit.symbolic.notes import note_table, piano_roll
from zoo.inference.transcribe import transcribe_audio
from zoo.method import Method
from zoo.transcriber import Transcriber

_PERIOD = 0.032  # seconds between frames, as in the paper


@dataclass(frozen=True)
class PredictedNotes:
    """An entry's predicted notes for one case.

    Args:
        transcription: The notes transcribed from the content, by instrument.
        crossover: The content's notes, re-orchestrated for the reference's instruments.
        probabilities: For each instrument, the probability that it plays in each whole second of the content.
    """

    transcription: Parts
    crossover: Parts
    probabilities: Mapping[str, Sequence[float]]


def predict_notes(method: Method, scorer: CaseScorer) -> PredictedNotes | None:
    """The same notes that `transcribe` would write. None if the method is no transcriber or the case has no scores."""
    if scorer.case.scores is None or not isinstance(method, Transcriber):
        return None
    (plain, activity), (crossed, _) = (
        transcribe_audio(method, scorer.content, like) for like in (None, scorer.reference)
    )
    probabilities = dict(zip(method.instruments, _by_second(activity, method.period, scorer).tolist(), strict=True))
    return PredictedNotes(list(plain.parts.items()), list(crossed.parts.items()), probabilities)


def ground_truth_notes(scorer: CaseScorer) -> PredictedNotes | None:
    if (scores := scorer.case.scores) is None:
        return None
    return PredictedNotes(scores.content, scores.truth, _playing(scores, scorer))


def with_roll_metrics(row: Row, predicted: PredictedNotes | None, scorer: CaseScorer) -> Row:
    if predicted is None or (scores := scorer.case.scores) is None:
        return row
    sides = (predicted.transcription, predicted.crossover, scores.content, scores.reference)
    names = sorted({name for parts in sides for name, _ in parts})
    plain, crossed, content, reference = (_roll(parts, names, scorer) for parts in sides)
    values = {
        "transcription_accuracy": rounded(rolls.transcription_accuracy(plain, content)),
        "crossover_accuracy": rounded(rolls.crossover_accuracy(crossed, content)),
        "histogram_intersection": rounded(rolls.histogram_intersection(crossed, reference)),
    }
    activity = {
        name: [[float(f"{prob:.4g}") for prob in predicted.probabilities.get(name, [0.0] * len(playing))], playing]
        for name, playing in _playing(scores, scorer).items()
    }
    return replace(row, metrics=row.metrics | values, activity=activity)


def _roll(parts: Parts, names: Sequence[str], scorer: CaseScorer) -> np.ndarray:
    table = note_table((names.index(name), notes) for name, notes in parts)
    return piano_roll(table, len(names), np.arange(0, scorer.content.seconds, _PERIOD))


def _playing(scores: Scores, scorer: CaseScorer) -> dict[str, list[float]]:
    playing = _by_second(_roll(scores.content, ENSEMBLE, scorer).max(1), _PERIOD, scorer)
    return dict(zip(ENSEMBLE, playing.astype(int).tolist(), strict=True))


def _by_second(series: np.ndarray, period: float, scorer: CaseScorer) -> np.ndarray:
    """The highest value within each whole second."""
    seconds = (np.arange(series.shape[1]) * period).astype(int)
    return np.stack([series[:, seconds == second].max(1) for second in range(int(scorer.content.seconds))], axis=1)
