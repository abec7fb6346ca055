"""Whether one result is better than another on the same suite."""

from pathlib import Path
from statistics import fmean

from benchmarks.metrics.registry import HIGHER_IS_BETTER, METRICS, ON_SETS, PROXY_NOTE, RANKING
from benchmarks.records.aggregation import Estimate, differences
from benchmarks.records.result import Result, read_result
from benchmarks.reporting.caveats import NETWORK_NOTE, NOT_STATED, resampling_notes
from benchmarks.reporting.ranking import check_comparable
from benchmarks.reporting.tables import with_interval
from timbrekit.errors import UserError
from timbrekit.io.tables import text_table

_NOTE = "Brackets are paired 95 % bootstrap intervals. Where one includes 0, these cases cannot tell the two apart."


def compare(first: Result | str | Path, second: Result | str | Path) -> dict[str, Estimate]:
    """Paired differences between two results, `first` minus `second`, on the cases that both entered.

    Args:
        first: A result, or the path of its file.
        second: The result to subtract, or the path of its file. It must have the same cases and judges as `first`.

    Returns:
        For each metric, the difference in that metric's unit: its `mean`, the ends `low` and `high` of its paired 95 %
        bootstrap interval, and the number of cases `n`. A positive difference favours `first` where higher is better,
        and `second` where lower is. A metric that the two do not share is left out. `fad` and `kad` have no interval,
        and need the same embedding.
    """
    one, other = _read(first), _read(second)
    check_comparable([one, other])
    found = differences(one.cases, other.cases)
    if not any(estimate.n for estimate in found.values()):
        raise UserError(f"{one.method.name} and {other.method.name} entered no case in common on {one.suite.name}.")
    return {key: found[key] for key in (*RANKING[::-1], *METRICS) if found[key].n} | _distance_differences(one, other)


def comparison_table(first: Result | str | Path, second: Result | str | Path) -> str:
    one, other = _read(first), _read(second)
    names = (one.label, other.label)
    rows = [
        (
            key,
            with_interval(estimate),
            _winner(estimate, names, HIGHER_IS_BETTER[key]),
            str(estimate.n),
        )
        for key, estimate in compare(one, other).items()
    ]
    skipped = {row.id for row in (*one.cases, *other.cases) if row.status == "skipped"}
    notes = [_NOTE, *resampling_notes([row for row in one.cases if row.id not in skipped]), PROXY_NOTE]
    ours, theirs = (f"{own.label} is {own.method.network or NOT_STATED}" for own in (one, other))
    networks = f"The network of {ours}, and that of {theirs}."
    metrics = [("metric", " minus ".join(names), "better", "cases"), *rows]
    return "\n\n".join([networks, text_table(metrics), "\n".join([NETWORK_NOTE, *notes])])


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


def _winner(difference: Estimate, names: tuple[str, ...], higher: bool | None) -> str:
    """The name that the whole interval favours. A difference between signed values favours neither."""
    if higher is None or not difference.excludes_zero:
        return "-"
    return names[((difference.high or 0) < 0) == higher]


def _read(result: Result | str | Path) -> Result:
    return result if isinstance(result, Result) else read_result(result)
