"""Known perturbations of the ground truth, and cheats, entered in the benchmark like any method.

Where a case has no ground truth, the content is perturbed in its place.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.audit.damage import LADDERS, Ladder
from benchmarks.audit.ladders import ladder_table
from benchmarks.entries.base import Entry
from benchmarks.metrics.registry import PROXY_NOTE, RANKING
from benchmarks.records.result import MethodStamp, Result
from benchmarks.reporting.ranking import ORACLE, NamedSummary
from benchmarks.reporting.tables import format_value, metric_table
from benchmarks.runner.distributed import ProcessGroup
from benchmarks.runner.loop import run_suite
from benchmarks.scoring.case_scorer import CaseScorer
from benchmarks.suites.case import Case, Suite
from benchmarks.suites.lookup import find_suite
from benchmarks.suites.sounds import Rendered
from timbrekit.audio import Audio, fit_length
from timbrekit.hashing import generator, source_digest
from timbrekit.instruments import instrument
from timbrekit.io.tables import text_table
from timbrekit.level import at_working_level, rms
from timbrekit.symbolic.midi_messages import Part

Change = Callable[[CaseScorer], np.ndarray]
_STRANGERS = ("clarinet", "organ", "strings")  # `another-instrument` uses the first that is not source or target


def _truth(scorer: CaseScorer) -> np.ndarray:
    return _like_content(scorer.truth or scorer.content, scorer)


def _like_content(audio: Audio, scorer: CaseScorer) -> np.ndarray:
    """The samples at the content's rate and length, which a recording need not have."""
    return fit_length(audio.at(scorer.content.sample_rate), len(scorer.content.samples))


def _mix(scorer: CaseScorer) -> np.ndarray:
    """Both inputs, equally loud."""
    inputs = (scorer.content.samples, _like_content(scorer.reference, scorer))
    return np.sum([at_working_level(samples, scorer.content.sample_rate) for samples in inputs], axis=0)


def _noise(scorer: CaseScorer) -> np.ndarray:
    """White noise at the ground truth's level."""
    return rms(_truth(scorer)) * generator("noise", scorer.case.id).standard_normal(len(_truth(scorer)))


def _late(seconds: float) -> Change:
    def change(scorer: CaseScorer) -> np.ndarray:
        truth = _truth(scorer)
        return np.pad(truth, (round(seconds * scorer.content.sample_rate), 0))[: len(truth)]

    return change


def _replayed(alter: Callable[[Part, Case], Part]) -> Change:
    """The ground truth rendered again from an altered part, so that nothing but the part differs."""

    def change(scorer: CaseScorer) -> np.ndarray:
        assert isinstance(scorer.case.truth, Rendered)
        rendering = scorer.case.truth.rendering
        return Rendered(replace(rendering, part=alter(rendering.part, scorer.case))).load().samples

    return change


def _damaged(ladder: Ladder, amount: float) -> Change:
    def change(scorer: CaseScorer) -> np.ndarray:
        samples = scorer.content.samples if ladder.on_content else _truth(scorer)
        return ladder.damage(samples, scorer.content.sample_rate, amount, generator(ladder.name, scorer.case.id))

    return change


def _sharp(cents: float) -> Change:
    return _replayed(lambda part, case: replace(part, bend=np.array([cents / 100])))


def _shuffle_pitches(part: Part, case: Case) -> Part:
    pitches = generator("melody", case.id).permutation([note.pitch for note in part.notes]).tolist()
    return replace(
        part, notes=tuple(replace(note, pitch=pitch) for note, pitch in zip(part.notes, pitches, strict=True))
    )


def _swap_instrument(part: Part, case: Case) -> Part:
    stranger = next(name for name in _STRANGERS if name not in (case.source, case.target))
    return replace(part, program=instrument(stranger).programs[0])


CHANGES: dict[str, Change] = {
    "gain-20dB-down": lambda scorer: 0.1 * _truth(scorer),
    "noise-60dB-under": lambda scorer: _truth(scorer) + 1e-3 * _noise(scorer),
    "noise-20dB-under": lambda scorer: _truth(scorer) + 0.1 * _noise(scorer),
    "sharp-20-cents": _sharp(20),
    "sharp-100-cents": _sharp(100),
    "late-20ms": _late(0.02),
    "late-200ms": _late(0.2),
    "another-melody": _replayed(_shuffle_pitches),
    "another-instrument": _replayed(_swap_instrument),
}
_BY_RENDERING = ("sharp-20-cents", "sharp-100-cents", "another-melody", "another-instrument")
DAMAGE: dict[str, Change] = {
    name: _damaged(ladder, amount) for ladder in LADDERS for name, amount in ladder.steps.items()
}
CHEATS: dict[str, Change] = {
    "cheat-silence": lambda scorer: np.zeros_like(scorer.content.samples),
    "cheat-noise": _noise,
    "cheat-content": lambda scorer: scorer.content.samples,
    "cheat-reference": lambda scorer: _like_content(scorer.reference, scorer),
    "cheat-mix": _mix,
}


class Changed(Entry):
    def __init__(self, name: str, change: Change) -> None:
        super().__init__(name)
        self.change = change

    def stamp(self, suite: Suite) -> MethodStamp:
        return MethodStamp(self.name)

    def predict(self, scorer: CaseScorer) -> Audio:
        return Audio(self.change(scorer).astype(np.float32), scorer.content.sample_rate)

    def identity(self, case: Case) -> object:
        return self.name, source_digest(Path(__file__).parent)


def audit_metrics(
    suite: str = "solo",
    out: str | Path = "results/audit",
    limit: int | None = None,
    group: ProcessGroup | None = None,
    changes: Mapping[str, Change] | None = None,
) -> list[Result]:
    """The oracle's result if the suite has a ground truth, then those of the changes, the cheats and the ladders.

    The changes that are rendered afresh are left out unless the suite is rendered. `changes`, such as `CHEATS`, runs
    only those.
    """
    found = find_suite(suite).first(limit)
    rendered = all(isinstance(case.truth, Rendered) for case in found.cases)
    changes = CHANGES | CHEATS | DAMAGE if changes is None else changes
    entries = [Changed(name, change) for name, change in changes.items() if rendered or name not in _BY_RENDERING]
    results = run_suite(found, entries, Path(out), group=group)
    return sorted(results, key=lambda result: result.method.name != ORACLE)


def audit_table(results: Sequence[Result]) -> str:
    rows = [[result.method.name, *(format_value(result.summary[key].mean) for key in RANKING)] for result in results]
    metrics = metric_table([NamedSummary(result.label, result.summary, result.counts["failed"]) for result in results])
    parts = [text_table([["entry", *RANKING], *rows]), f"{metrics} {PROXY_NOTE}", ladder_table(results)]
    return "\n\n".join(filter(None, parts))
