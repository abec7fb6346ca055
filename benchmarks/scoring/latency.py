"""Measuring an output's lag before it is cut to length, and taking a latency out of it."""

import logging
from collections.abc import Iterable

from benchmarks.metrics.timing import LONGEST_LAG_MS, NOTICEABLE_LAG_MS, steady_latency, without_latency
from benchmarks.scoring.case_scorer import CaseScorer
from timbrekit.audio import Audio

log = logging.getLogger(__name__)


def lag_of(output: Audio, scorer: CaseScorer, name: str = "the output") -> float | None:
    """The `lag_ms` of an output as the system gave it, which may run on by as much as any latency."""
    scorer.check(output, name, LONGEST_LAG_MS / 1000)
    cut = without_latency(output, 0, scorer.content.seconds)
    return scorer.metrics(scorer.normalize(cut, name), ["lag_ms"])["lag_ms"]


def aligned(output: Audio, latency_ms: float, scorer: CaseScorer, name: str = "the output") -> Audio:
    """The output without a latency, ready for `normalize`. It may be longer than usual by that latency."""
    scorer.check(output, name, max(latency_ms, 0) / 1000)
    return without_latency(output, latency_ms, scorer.content.seconds) if latency_ms else output


def latency_to_remove(name: str, lags: Iterable[float | None], warn: bool = True) -> float:
    """The steady latency in milliseconds of the system with these lags, or 0 if it has none."""
    latency = steady_latency(lags)
    if latency is None and warn:
        log.warning("%s has no steady lag, so --align moves nothing.", name)
    return latency or 0.0


def warn_of_latency(name: str, lags: Iterable[float | None]) -> None:
    latency = steady_latency(lags) or 0.0
    if abs(latency) > NOTICEABLE_LAG_MS:
        way = "late" if latency > 0 else "early"
        log.warning("%s is %.0f ms %s, which lowers its score. --align takes that out.", name, abs(latency), way)
