"""Known perturbations of the ground truth, and cheats, entered in the benchmark like any method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.entries.base import Entry
from benchmarks.metrics.keys import PROXY_NOTE, RANKING
from benchmarks.records.result import MethodStamp, Result
from benchmarks.reporting.ranking import NamedSummary
from benchmarks.reporting.tables import format_value, metric_table
from benchmarks.runner.distributed import ProcessGroup
from benchmarks.runner.loop import run_suite
from benchmarks.scoring.case_scorer import CaseScorer
from benchmarks.suites.case import Case, Suite
from benchmarks.suites.finding import find_suite
from benchmarks.suites.sounds import Rendered
from timbrekit.audio import Audio
from timbrekit.compat import with_former_names
from timbrekit.errors import UserError
from timbrekit.hashing import generator, source_digest
from timbrekit.instruments import instrument
from timbrekit.io.tables import text_table
from timbrekit.level import rms
from timbrekit.symbolic.midi_messages import Part

Change = Callable[[CaseScorer], np.ndarray]
_STRANGERS = ("clarinet", "organ", "strings")  # `another-instrument` uses the first that is not source or target


def _truth(scorer: CaseScorer) -> np.ndarray:
    assert scorer.truth is not None
    return scorer.truth.samples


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
CHEATS: dict[str, Change] = {
    "cheat-silence": lambda scorer: np.zeros_like(scorer.content.samples),
    "cheat-noise": _noise,
    "cheat-content": lambda scorer: scorer.content.samples,
    "cheat-reference": lambda scorer: scorer.reference.samples,
    "cheat-mix": lambda scorer: scorer.content.samples + scorer.reference.samples,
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
        return self.name, source_digest(Path(__file__))


@with_former_names
def audit_metrics(
    suite: str = "solo", out: str | Path = "results/audit", limit: int | None = None, group: ProcessGroup | None = None
) -> list[Result]:
    """The oracle's result, then each change's and each cheat's."""
    found = find_suite(suite).first(limit)
    if not all(isinstance(case.truth, Rendered) for case in found.cases):
        raise UserError(f"the changes are made by rendering, which {suite} cannot do. Name an embedded suite.")
    *changed, oracle = run_suite(
        found, [Changed(*named) for named in (CHANGES | CHEATS).items()], Path(out), group=group
    )
    return [oracle, *changed]


def audit_table(results: Sequence[Result]) -> str:
    rows = [[result.method.name, *(format_value(result.summary[key].mean) for key in RANKING)] for result in results]
    metrics = metric_table(
        [NamedSummary(result.method.name, result.summary, result.counts["failed"]) for result in results]
    )
    return f"{text_table([['entry', *RANKING], *rows])}\n\n{metrics} {PROXY_NOTE}"
