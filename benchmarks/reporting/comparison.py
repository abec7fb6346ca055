"""Whether one result is better than others on the same suite."""

from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import fmean
from typing import Any, overload

from benchmarks.metrics.registry import HIGHER_IS_BETTER, METRICS, ON_SETS, PROXY_NOTE, RANKING
from benchmarks.records.aggregation import LEVEL, Estimate, differences, holm, p_value
from benchmarks.records.result import Result, read_result
from benchmarks.reporting.caveats import NETWORK_NOTE, NOT_STATED, resampling_notes, timbre_notes
from benchmarks.reporting.ranking import check_comparable
from benchmarks.reporting.tables import with_interval
from timbrekit.errors import UserError
from timbrekit.io.tables import text_table

_NOTE = (
    "Brackets are paired 95 % bootstrap intervals. p_holm is p under Holm's correction for comparing the first entry "
    "with each of the others, one metric at a time. An entry is named as better where it is under 0.05."
)
Given = Result | str | Path


@dataclass(frozen=True)
class Difference(Estimate):
    """One result minus another. `p` is the two-sided p-value, and `p_holm` the same under Holm's correction."""

    p: float | None = None
    p_holm: float | None = None


@overload
def compare(first: Given, second: Given) -> dict[str, Difference]: ...
@overload
def compare(first: Given, second: Given, third: Given, /, *more: Given) -> list[dict[str, Difference]]: ...
def compare(first: Given, second: Given, *more: Given) -> dict[str, Difference] | list[dict[str, Difference]]:
    """Paired differences between results, `first` minus each of the others, on the cases that both entered.

    Args:
        first: A result, or the path of its file.
        second: The result to subtract, or the path of its file. It must have the same cases and judges as `first`.
        more: Further results to subtract from `first`, each on its own.

    Returns:
        For each metric, the difference in that metric's unit: its `mean`, the ends `low` and `high` of its paired 95 %
        bootstrap interval, the number of cases `n`, the p-value `p`, and `p_holm`, which corrects that for the number
        of results subtracted. A positive difference favours `first` where higher is better, and the other where lower
        is. A metric that the two do not share is left out. `fad` and `kad` have no interval and no p-value, and need
        the same embedding. With `more`, it is a list of those, one for each result after `first`.
    """
    found = _compared(*map(_read, (first, second, *more)))
    return found if more else found[0]


def comparison_record(first: Given, *others: Given) -> dict[str, Any]:
    """What `compare --json` prints."""
    one, *rest = map(_read, (first, *others))
    comparisons = [
        {**_named(other), "metrics": {key: asdict(difference) for key, difference in found.items()}}
        for other, found in zip(rest, _compared(one, *rest), strict=True)
    ]
    return {**_named(one), "comparisons": comparisons}


def comparison_table(first: Given, *others: Given) -> str:
    one, *rest = map(_read, (first, *others))
    parts = []
    for other, found in zip(rest, _compared(one, *rest), strict=True):
        names = (one.label, other.label)
        rows = [
            (key, with_interval(own), _winner(own, names, key), str(own.n), _as_p(own.p), _as_p(own.p_holm))
            for key, own in found.items()
        ]
        ours, theirs = (f"{own.label} is {own.method.network or NOT_STATED}" for own in (one, other))
        header = ("metric", " minus ".join(names), "better", "cases", "p", "p_holm")
        parts += [f"The network of {ours}, and that of {theirs}.", text_table([header, *rows])]
    skipped = {row.id for own in (one, *rest) for row in own.cases if row.status == "skipped"}
    shared = [row for row in one.cases if row.id not in skipped]
    notes = [NETWORK_NOTE, _NOTE, *resampling_notes(shared), *timbre_notes([one, *rest]), PROXY_NOTE]
    return "\n\n".join([*parts, "\n".join(notes)])


def _compared(first: Result, *others: Result) -> list[dict[str, Difference]]:
    check_comparable([first, *others])
    found = [_differences(first, other) for other in others]
    tested: list[dict[str, Difference]] = [{} for _ in others]
    for key in (*RANKING[::-1], *METRICS, *ON_SETS):
        p_values = [p_value(own[key]) if key in own else None for own in found]
        for own, into, p, corrected in zip(found, tested, p_values, holm(p_values), strict=True):
            if key in own:
                into[key] = Difference(**asdict(own[key]), p=p, p_holm=corrected)
    return tested


def _differences(one: Result, other: Result) -> dict[str, Estimate]:
    found = {key: estimate for key, estimate in differences(one.cases, other.cases).items() if estimate.n}
    if not found:
        raise UserError(f"{one.method.name} and {other.method.name} entered no case in common on {one.suite.name}.")
    return found | _distance_differences(one, other)


def _distance_differences(first: Result, second: Result) -> dict[str, Estimate]:
    """The differences in `fad` and `kad`, over the targets for which both results have them."""
    one, other = first.distances, second.distances
    if not one or not other or one.embedding.sha256 != other.embedding.sha256:
        return {}
    found = {}
    for key in ON_SETS:
        pairs = [(own, other.targets[target]) for target, own in one.targets.items() if target in other.targets]
        if pairs := [pair for pair in pairs if all(getattr(own, key) is not None for own in pair)]:
            mean = fmean(getattr(ours, key) - getattr(theirs, key) for ours, theirs in pairs)
            outputs = sum(min(own.output_clips for own in pair) for pair in pairs)
            found[key] = Estimate(round(mean, 6) + 0.0, None, None, outputs)
    return found


def _winner(difference: Difference, names: tuple[str, ...], key: str) -> str:
    """The name that a significant difference favours. A difference between signed values favours neither."""
    if (higher := HIGHER_IS_BETTER[key]) is None or difference.p_holm is None or difference.p_holm >= LEVEL:
        return "-"
    return names[((difference.mean or 0) < 0) == higher]


def _as_p(p: float | None) -> str:
    return "-" if p is None else "<0.001" if p < 0.001 else f"{p:.3f}"


def _named(result: Result) -> dict[str, str | None]:
    return {"entry": result.method.name, "network": result.method.network}


def _read(result: Given) -> Result:
    return result if isinstance(result, Result) else read_result(result)
