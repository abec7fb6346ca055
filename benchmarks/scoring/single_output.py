"""Scoring one output on its own."""

import logging
from dataclasses import dataclass
from pathlib import Path

from benchmarks.judges import shipped
from benchmarks.metrics.keys import METRICS, RANKING
from benchmarks.records.aggregation import summarise
from benchmarks.records.row import Row
from benchmarks.scoring.case_scorer import CaseScorer, SilentOutput
from benchmarks.suites.case import Case
from benchmarks.suites.sounds import Recorded
from timbrekit.audio import Audio, read_audio
from timbrekit.errors import unknown_name
from timbrekit.instruments import canonical_name

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Given:
    """Audio that a caller holds already."""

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
) -> dict[str, float | str | None]:
    """Every metric by its key, None where undefined, and `heard_as`, the classifier's name for the output.

    Args:
        output: What a method made.
        content: The music that it was given.
        reference: Other music on the target instrument.
        truth: The content's notes on the target, if there is such a recording.
        to: The target instrument, for the classifier's metrics.
        polyphonic: The content has several voices, so `content` rests on `multipitch_f1`.
    """
    target = canonical_name(to) if to else None
    if target and target not in shipped.classifier().classes:
        log.warning(
            "%s The classifier's metrics are null.", unknown_name("class", target, shipped.classifier().classes)
        )
    known = None if truth is None else _sound(truth)
    scorer = CaseScorer(Case("", _sound(content), _sound(reference), "", target, truth=known, polyphonic=polyphonic))
    try:
        audio, name = (output, "the output") if isinstance(output, Audio) else (read_audio(output), str(output))
        heard = scorer.normalize(audio, name)
    except SilentOutput as error:
        log.warning("%s It scores 0.", error)
        return {**dict.fromkeys(METRICS), **dict.fromkeys(RANKING, 0.0), "heard_as": None}
    row = Row("", "ok", scorer.metrics(heard), landmarks=scorer.landmarks)
    summary = summarise([row])
    figures = dict.fromkeys(METRICS) | row.metrics | {key: summary[key].mean for key in RANKING}
    return {**figures, "heard_as": scorer.heard_as(heard)}


def _sound(given: Audio | str | Path) -> _Given | Recorded:
    return _Given(given) if isinstance(given, Audio) else Recorded(Path(given))
