"""Whether one result is better than another on the same suite."""

from pathlib import Path

from benchmarks.metrics.keys import HIGHER_IS_BETTER, METRICS, PROXY_NOTE, RANKING
from benchmarks.records.aggregation import Estimate, differences
from benchmarks.records.result import Result, read_result
from benchmarks.reporting.ranking import check_comparable
from benchmarks.reporting.tables import with_interval
from timbrekit.errors import UserError
from timbrekit.io.tables import text_table

_NOTE = "Brackets are paired 95 % bootstrap intervals. Where one holds 0, these cases cannot tell the two apart."


def compare(first: Result | str | Path, second: Result | str | Path) -> dict[str, Estimate]:
    """By metric: `first` less `second`, on the cases that both entered. A metric that they do not share is left out."""
    one, other = _read(first), _read(second)
    check_comparable([one, other])
    found = differences(one.cases, other.cases)
    if not any(estimate.n for estimate in found.values()):
        raise UserError(f"{one.method.name} and {other.method.name} entered no case in common on {one.suite.name}.")
    return {key: found[key] for key in (*RANKING[::-1], *METRICS) if found[key].n}


def comparison_table(first: Result | str | Path, second: Result | str | Path) -> str:
    one, other = _read(first), _read(second)
    names = (one.method.name, other.method.name)
    rows = [
        (
            key,
            with_interval(estimate),
            _winner(estimate, names if HIGHER_IS_BETTER[key] else names[::-1]),
            str(estimate.n),
        )
        for key, estimate in compare(one, other).items()
    ]
    return f"{text_table([('metric', ' less '.join(names), 'better', 'cases'), *rows])}\n\n{_NOTE}\n{PROXY_NOTE}"


def _winner(difference: Estimate, names: tuple[str, ...]) -> str:
    """The first name if the whole interval lies above 0, and the second if below."""
    return names[(difference.high or 0) < 0] if difference.excludes_zero else "-"


def _read(result: Result | str | Path) -> Result:
    return result if isinstance(result, Result) else read_result(result)
