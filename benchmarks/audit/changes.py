"""Known changes to the truth, and cheats, entered in the benchmark like any method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.entries import Entry
from benchmarks.hearing import Hearing
from benchmarks.metrics.keys import PROXY_NOTE, RANKING
from benchmarks.report import figure, metric_table
from benchmarks.result import MethodStamp, Result
from benchmarks.runner import run_suite
from benchmarks.standings import NamedSummary
from benchmarks.suites.case import Case, Suite
from benchmarks.suites.finding import find_suite
from benchmarks.suites.sounds import Rendered
from benchmarks.team import Team
from timbrekit.audio import Audio
from timbrekit.errors import UserError
from timbrekit.hashing import generator, source_digest
from timbrekit.instruments import instrument
from timbrekit.level import rms
from timbrekit.midi import Part
from timbrekit.tables import text_table

Change = Callable[[Hearing], np.ndarray]
_STRANGERS = ("clarinet", "organ", "strings")  # the first that is neither source nor target plays "another instrument"


def _truth(hearing: Hearing) -> np.ndarray:
    assert hearing.truth is not None
    return hearing.truth.samples


def _noise(hearing: Hearing) -> np.ndarray:
    """White, at the truth's level."""
    return rms(_truth(hearing)) * generator("noise", hearing.case.id).standard_normal(len(_truth(hearing)))


def _late(seconds: float) -> Change:
    def change(hearing: Hearing) -> np.ndarray:
        truth = _truth(hearing)
        return np.pad(truth, (round(seconds * hearing.content.sample_rate), 0))[: len(truth)]

    return change


def _replayed(alter: Callable[[Part, Case], Part]) -> Change:
    """The truth rendered again from an altered part, so that nothing but the part differs."""

    def change(hearing: Hearing) -> np.ndarray:
        assert isinstance(hearing.case.truth, Rendered)
        rendering = hearing.case.truth.rendering
        return Rendered(replace(rendering, part=alter(rendering.part, hearing.case))).load().samples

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
    "gain-20dB-down": lambda hearing: 0.1 * _truth(hearing),
    "noise-60dB-under": lambda hearing: _truth(hearing) + 1e-3 * _noise(hearing),
    "noise-20dB-under": lambda hearing: _truth(hearing) + 0.1 * _noise(hearing),
    "sharp-20-cents": _sharp(20),
    "sharp-100-cents": _sharp(100),
    "late-20ms": _late(0.02),
    "late-200ms": _late(0.2),
    "another-melody": _replayed(_shuffle_pitches),
    "another-instrument": _replayed(_swap_instrument),
}
CHEATS: dict[str, Change] = {
    "cheat-silence": lambda hearing: np.zeros_like(hearing.content.samples),
    "cheat-noise": _noise,
    "cheat-content": lambda hearing: hearing.content.samples,
    "cheat-reference": lambda hearing: hearing.reference.samples,
    "cheat-mix": lambda hearing: hearing.content.samples + hearing.reference.samples,
}


class Changed(Entry):
    def __init__(self, name: str, change: Change) -> None:
        super().__init__(name)
        self.change = change

    def stamp(self, suite: Suite) -> MethodStamp:
        return MethodStamp(self.name)

    def answer(self, hearing: Hearing) -> Audio:
        return Audio(self.change(hearing).astype(np.float32), hearing.content.sample_rate)

    def identity(self, case: Case) -> object:
        return self.name, source_digest(Path(__file__))


def audit_metrics(
    suite: str = "solo", out: str | Path = "results/audit", limit: int | None = None, team: Team | None = None
) -> list[Result]:
    """The oracle's result, then each change's and each cheat's."""
    found = find_suite(suite).first(limit)
    if not all(isinstance(case.truth, Rendered) for case in found.cases):
        raise UserError(f"the changes are made by rendering, which {suite} cannot do. Name an embedded suite.")
    *changed, oracle = run_suite(found, [Changed(*named) for named in (CHANGES | CHEATS).items()], Path(out), team=team)
    return [oracle, *changed]


def audit_table(results: Sequence[Result]) -> str:
    rows = [[result.method.name, *(figure(result.summary[key].mean) for key in RANKING)] for result in results]
    metrics = metric_table(
        [NamedSummary(result.method.name, result.summary, result.counts["failed"]) for result in results]
    )
    return f"{text_table([['entry', *RANKING], *rows])}\n\n{metrics} {PROXY_NOTE}"
