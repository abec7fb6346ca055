"""Scoring one output on its own."""

import logging
from dataclasses import dataclass
from pathlib import Path

from benchmarks.judges import shipped
from benchmarks.metrics.registry import METRICS, RANKING
from benchmarks.records.aggregation import summarise
from benchmarks.records.row import Row
from benchmarks.scoring.case_scorer import CaseScorer, SilentOutput, aligned, lag_of, latency_to_remove, warn_of_latency
from benchmarks.suites.case import Case, Recorded
from timbrekit.audio import Audio, read_audio
from timbrekit.errors import unknown_name
from timbrekit.instruments import canonical_name

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Given:
    """A `Sound` for audio that the caller already has in memory."""

    audio: Audio
    identity = recording = "given"
    path = None

    def load(self) -> Audio:
        return self.audio


def score(
    output: Audio | str | Path,
    content: Audio | str | Path,
    reference: Audio | str | Path,
    truth: Audio | str | Path | None = None,
    to: str | None = None,
    polyphonic: bool = False,
    align: bool = False,
) -> dict[str, float | str | None]:
    """Score one output with every metric that applies to it.

    Each clip is an `Audio` or the path of an audio file, at any sample rate and level.

    Args:
        output: The audio to score. Its duration must be within 0.25 s of the content's.
        content: The music that the system was given.
        reference: Other music on the target instrument.
        truth: The ground truth: the content's notes played on the target instrument. If None, `lsd` and `mrstft` are
            undefined, the other metrics compare with the content or the reference, and `timbre` is a weaker measure.
        to: Name of the target instrument. If None, or not one of the classifier's classes, `classifier_accuracy` and
            `amt_naming` are undefined.
        polyphonic: Whether the content has several voices. If so, the `content` score uses `multipitch_f1` instead of
            `f0_accuracy`, and the f0 accuracy and error are undefined.
        align: Whether to take the output's lag out before scoring. Without it, a lag over 30 ms gets a warning.

    Returns:
        Each metric's value by its key, or None where it is undefined, as `amt_piece` and the piano-roll metrics always
        are here. `docs/metrics.md` gives their units and directions. `content`, `timbre` and `score` run from 0 to 1;
        higher is better, and a silent output gets 0. `heard_as` is the instrument that the classifier predicts for the
        output. With `align`, `latency_ms` is the lag that was taken out, and `lag_ms` is what remains.
    """
    target = canonical_name(to) if to else None
    if target and target not in shipped.classifier().classes:
        log.warning(
            "%s The classifier's metrics are null.", unknown_name("class", target, shipped.classifier().classes)
        )
    ground_truth = None if truth is None else _sound(truth)
    scorer = CaseScorer(
        Case("", _sound(content), _sound(reference), "", target, truth=ground_truth, polyphonic=polyphonic)
    )
    alignment: dict[str, float] = {"latency_ms": 0.0} if align else {}
    try:
        audio, name = (output, "the output") if isinstance(output, Audio) else (read_audio(output), str(output))
        if align:
            alignment["latency_ms"] = latency_to_remove(name, [lag_of(audio, scorer, name)])
            audio = aligned(audio, alignment["latency_ms"], scorer, name)
        normalized = scorer.normalize(audio, name)
    except SilentOutput as error:
        log.warning("%s It scores 0.", error)
        return {**dict.fromkeys(METRICS), **dict.fromkeys(RANKING, 0.0), "heard_as": None, **alignment}
    row = Row("", "ok", scorer.metrics(normalized), landmarks=scorer.landmarks)
    if not align:
        warn_of_latency(name, [row.metrics["lag_ms"]])
    summary = summarise([row])
    values = dict.fromkeys(METRICS) | row.metrics | {key: summary[key].mean for key in RANKING}
    return {**values, "heard_as": scorer.heard_as(normalized), **alignment}


def _sound(given: Audio | str | Path) -> _Given | Recorded:
    return _Given(given) if isinstance(given, Audio) else Recorded(Path(given))
