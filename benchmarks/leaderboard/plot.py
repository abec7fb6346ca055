"""Content against timbre, as SVG. Our own drawing keeps 50 labels apart, and gives the same file every time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from benchmarks.leaderboard.board import Board
from benchmarks.records.aggregation import Estimate
from benchmarks.records.score import rests_on_truth
from benchmarks.reporting.caveats import NOT_STATED
from benchmarks.reporting.ranking import ORACLE, Standing
from benchmarks.reporting.templating import render
from timbrekit.io.text import one_line

_LEFT, _TOP, _WIDTH, _SIDE, _BELOW = 66, 20, 480, 380, 48  # pixels
_FINEST = 0.02  # a stretched axis is logarithmic down to about this much
_LINE, _LONGEST_LABEL = 17, 34
_COLOURS = ("#0b62a4", "#c2510a", "#17794a", "#a1307c", "#6a4bc4", "#8a6d00", "#007c89", "#b3261e")
_GREY = "#5b6470"
_CORNERS = {"copy-content": (1.0, 0.0), "copy-style": (0.0, 1.0), ORACLE: (1.0, 1.0)}


@dataclass(frozen=True)
class _Point:
    """`content` and `timbre` are each a mean and the ends of its interval. A mere corner has no `network`."""

    label: str
    network: str
    content: tuple[float, ...]
    timbre: tuple[float, ...]
    colour: str
    landmark: bool

    @property
    def named_in_place(self) -> bool:
        """Whether the label is beside the point. Other labels form a column at the right, where most points lie."""
        return self.label.partition(" (")[0] == "copy-style"


def plot(board: Board) -> str:
    """A board's SVG. The copy baselines and the oracle are drawn as measured, or else at the corners of the scales."""
    rows = [row for row in board.standings.rows if row.summary["score"].mean is not None]
    points = [_point(row) for row in rows if row.rank or row.result.method.kind == ORACLE]
    for name, (content, timbre) in _CORNERS.items():
        if name not in {row.name for row in rows}:
            points.append(_Point(f"{name} (scale)", "", (content,) * 3, (timbre,) * 3, _GREY, True))
    points.sort(key=lambda point: -point.timbre[0])
    listed = [point for point in points if not point.named_in_place]
    height = max(_SIDE, _LINE * (len(listed) - 1))

    is_low = any(rests_on_truth(case) for row in rows for case in row.cases)  # `timbre` then crowds towards 0

    def x(fraction: float) -> float:
        return round(_LEFT + _WIDTH * (1 - _stretched(1 - fraction)), 1)

    def y(fraction: float) -> float:
        return round(_TOP + height * (1 - (_stretched(fraction) if is_low else float(fraction))), 1)

    # The least shift of the labels that keeps them a line apart.
    steps = _LINE * np.arange(len(listed))
    tops = isotonic_regression([y(point.timbre[0]) for point in listed] - steps).x
    labels = (tops.clip(_TOP, _TOP + height - steps[-1]) + steps).round(1).tolist()
    along = np.linspace(1, 0, 32) ** 2
    curves = {
        score: " ".join(f"{x(fraction)},{y(score / fraction)}" for fraction in score**along)
        for score in ((0.05, 0.25, 0.5) if is_low else (0.25, 0.5, 0.75))
    }
    longest = max(len(f"{point.label} ({point.network})") for point in points)
    size = (x(1) + 48 + round(7.8 * longest), y(0) + _BELOW)
    marks = [*((point, None) for point in points if point.named_in_place), *zip(listed, labels, strict=True)]
    return render("plot.svg", marks=marks, curves=curves, x=x, y=y, size=size, is_low=is_low)


def _stretched(fraction: float) -> float:
    return math.log1p(fraction / _FINEST) / math.log1p(1 / _FINEST)


def _point(row: Standing) -> _Point:
    name = one_line(row.name)
    name = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
    content, timbre = (_spread(row.summary[key]) for key in ("content", "timbre"))
    network = row.result.method.network or NOT_STATED
    if row.name in _CORNERS or row.rank is None:
        return _Point(name, network, content, timbre, _GREY, row.name in _CORNERS)
    return _Point(f"{row.rank}. {name}", network, content, timbre, _COLOURS[(row.rank - 1) % len(_COLOURS)], False)


def _spread(estimate: Estimate) -> tuple[float, ...]:
    return tuple(value or 0.0 for value in (estimate.mean, estimate.low, estimate.high))
