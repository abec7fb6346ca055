"""Which metrics notice each ladder of damage."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from benchmarks.audit.damage import LADDERS
from benchmarks.metrics.registry import HIGHER_IS_BETTER, RANKING
from benchmarks.records.aggregation import differences
from benchmarks.records.result import Result
from benchmarks.reporting.ranking import ORACLE
from benchmarks.reporting.tables import format_value
from timbrekit.io.tables import text_table

_CONTENT = "cheat-content"
_NOTE = (
    "A metric is listed if its mean worsens at every step of the ladder, from the undamaged audio on. It is "
    "significant if the paired 95 % interval of every step excludes zero."
)


@dataclass(frozen=True)
class Response:
    """A metric that worsens at every step of a ladder. `means` starts with the undamaged audio's."""

    key: str
    means: tuple[float, ...]
    significant: bool


def ladder_responses(results: Sequence[Result]) -> dict[str, list[Response]]:
    """For each ladder whose steps are all among the results of `audit_metrics`, the metrics that worsen at each."""
    named, found = {result.method.name: result for result in results}, {}
    for ladder in LADDERS:
        names = [_CONTENT if ladder.on_content or ORACLE not in named else ORACLE, *ladder.steps]
        if all(name in named for name in names):
            found[ladder.name] = _responses([named[name] for name in names])
    return found


def ladder_table(results: Sequence[Result]) -> str:
    rows = [["ladder", "worsens at every step", "undamaged, then each step", "significant"]]
    for name, responses in ladder_responses(results).items():
        rows += [
            [name, one.key, ", ".join(map(format_value, one.means)), "yes" if one.significant else "no"]
            for one in responses
        ] or [[name, "no metric", "-", "-"]]
    return f"{text_table(rows)}\n\n{_NOTE}" if rows[1:] else ""


def _responses(steps: Sequence[Result]) -> list[Response]:
    paired, found = [differences(one.cases, other.cases) for one, other in pairwise(steps)], []
    for key, higher in HIGHER_IS_BETTER.items():
        means = [mean for step in steps if key in step.summary and (mean := step.summary[key].mean) is not None]
        if higher is None or key in RANKING or len(means) < len(steps):  # a signed metric has no worse direction
            continue
        if all(after < before if higher else after > before for before, after in pairwise(means)):
            found.append(Response(key, tuple(means), all(key in one and one[key].excludes_zero for one in paired)))
    return sorted(found, key=lambda response: not response.significant)
