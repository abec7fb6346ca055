"""Scoring the notes that an entry gives for a case whose scores are known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.hearing import Hearing, rounded
from benchmarks.metrics import rolls
from benchmarks.rows import Row
from benchmarks.suites.case import Scores
from datamodules.tracks import Parts
from timbrekit.instruments import ENSEMBLE
from timbrekit.rolls import note_table, piano_roll
from zoo.method import Method
from zoo.transcriber import Transcriber
from zoo.transcribing import listen

_PERIOD = 0.032  # seconds between frames, as in the paper


@dataclass(frozen=True)
class Notated:
    """An entry's notes for one case.

    Args:
        transcription: Of the content.
        crossover: The content on the reference's instruments.
        chances: By instrument, for each whole second of the content: how likely it is to play then.
    """

    transcription: Parts
    crossover: Parts
    chances: Mapping[str, Sequence[float]]


def notated_by(method: Method, hearing: Hearing) -> Notated | None:
    """The very notes that `transcribe` would write. None if the method gives no notes, or the case asks for none."""
    if hearing.case.scores is None or not isinstance(method, Transcriber):
        return None
    (plain, activity), (crossed, _) = (listen(method, hearing.content, like) for like in (None, hearing.reference))
    chances = dict(zip(method.instruments, _by_second(activity, method.period, hearing).tolist(), strict=True))
    return Notated(list(plain.parts.items()), list(crossed.parts.items()), chances)


def notated_truth(hearing: Hearing) -> Notated | None:
    if (scores := hearing.case.scores) is None:
        return None
    return Notated(scores.content, scores.truth, _playing(scores, hearing))


def with_roll_figures(row: Row, notated: Notated | None, hearing: Hearing) -> Row:
    if notated is None or (scores := hearing.case.scores) is None:
        return row
    sides = (notated.transcription, notated.crossover, scores.content, scores.reference)
    names = sorted({name for parts in sides for name, _ in parts})
    plain, crossed, content, reference = (_roll(parts, names, hearing) for parts in sides)
    figures = {
        "transcription_accuracy": rounded(rolls.transcription_accuracy(plain, content)),
        "crossover_accuracy": rounded(rolls.crossover_accuracy(crossed, content)),
        "histogram_intersection": rounded(rolls.histogram_intersection(crossed, reference)),
    }
    activity = {
        name: [[float(f"{chance:.4g}") for chance in notated.chances.get(name, [0.0] * len(playing))], playing]
        for name, playing in _playing(scores, hearing).items()
    }
    return replace(row, metrics=row.metrics | figures, activity=activity)


def _roll(parts: Parts, names: Sequence[str], hearing: Hearing) -> np.ndarray:
    table = note_table((names.index(name), notes) for name, notes in parts)
    return piano_roll(table, len(names), np.arange(0, hearing.content.seconds, _PERIOD))


def _playing(scores: Scores, hearing: Hearing) -> dict[str, list[float]]:
    playing = _by_second(_roll(scores.content, ENSEMBLE, hearing).max(1), _PERIOD, hearing)
    return dict(zip(ENSEMBLE, playing.astype(int).tolist(), strict=True))


def _by_second(series: np.ndarray, period: float, hearing: Hearing) -> np.ndarray:
    """The highest value within each whole second."""
    seconds = (np.arange(series.shape[1]) * period).astype(int)
    return np.stack([series[:, seconds == second].max(1) for second in range(int(hearing.content.seconds))], axis=1)
