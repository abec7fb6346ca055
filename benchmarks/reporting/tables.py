"""Results as tables. The plain text is valid Markdown, so the docs can show exactly what a command prints."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from benchmarks.metrics.registry import HIGHER_IS_BETTER, METRICS, ON_SETS, PROXY_NOTE
from benchmarks.records.aggregation import Estimate
from benchmarks.records.result import MethodStamp, Result
from benchmarks.reporting.caveats import (
    NETWORK_NOTE,
    Networks,
    distance_notes,
    resampling_notes,
    timbre_notes,
    with_networks,
)
from benchmarks.reporting.ranking import NamedSummary, Standing, Standings, rank, rank_whole
from timbrekit.io.tables import text_table

Table = list[list[str]]
DIRECTIONS = "Higher is better where a metric has +, lower where it has -, and nearer 0 where it has 0."
INTERVALS = "Brackets are 95 % bootstrap intervals. A failed case counts as 0 in content and timbre."
TIES = (
    "A row is tied with the ranks whose score a paired bootstrap test cannot tell from its own, at 5 % under Holm's "
    "correction for all pairs."
)
NOTES = (NETWORK_NOTE, INTERVALS, TIES, PROXY_NOTE)
_SIGNS = {True: "+", False: "-", None: "0"}
BETTER = {True: "higher", False: "lower", None: "nearer 0"}
_NAMED_FAILURES = 12
_METRICS_A_TABLE = 7


def report(results: Sequence[Result]) -> str:
    """Format results as the text that `timbrezoo benchmark` prints.

    Args:
        results: One or more results of the same cases and judges, such as those that `benchmark` returns.

    Returns:
        Markdown text: the ranked table, a second one of the whole suite if some rows entered only part of it, tables of
        every other metric, notes on how to read them, and the failed and skipped cases.
    """
    standings = rank(results)
    parts = [heading(standings), text_table(ranking_table(standings))]
    if whole := rank_whole(standings):
        parts += [whole_heading(whole), text_table(ranking_table(whole))]
    notes = [*NOTES, *timbre_notes(results), *resampling_notes(standings.common_rows)]
    notes += [*distance_notes(standings), *sound_notes(results)]
    parts += [metric_table([row.named_summary for row in standings.rows], standings.networks), "\n".join(notes)]
    return "\n\n".join(filter(None, [*parts, "\n".join(failure_notes(results))]))


def sound_notes(results: Iterable[Result]) -> list[str]:
    """A note for each entry that can synthesise its predicted notes in several ways, saying which it used."""
    ways = sorted((result.method.name, str(way)) for result in results if (way := result.provenance.get("sound")))
    return [f"The sound of {name} is {way}." for name, way in ways]


def heading(standings: Standings) -> str:
    result, common = standings.rows[0].result, len(standings.common)
    suite, size = result.suite, len(result.cases)
    scope = (
        f"ranked on the {common} of {size} cases that every ranked row entered"
        if 0 < common < size
        else f"{size} cases"
    )
    return f"{suite.name} (version {suite.version}, fingerprint {suite.fingerprint}): {scope}"


def whole_heading(whole: Standings) -> str:
    return f"The rows that entered all {len(whole.common)} cases, ranked on those"


def ranking_table(standings: Standings) -> Table:
    """The ranking as every format shows it, with each row's network."""
    return with_networks(ranked_rows(standings.rows), standings.networks)


def ranked_rows(standings: Sequence[Standing]) -> Table:
    rows = [
        [
            "rank",
            "entry",
            "score",
            "tied with",
            "content",
            "timbre",
            "kind",
            "entered",
            "failed",
            "trained on the SoundFont",
        ]
    ]
    for standing in standings:
        method, cases = standing.result.method, standing.result.cases
        rows.append(
            [
                str(standing.rank or "-"),
                standing.result.label,
                with_interval(standing.summary["score"]),
                as_ranges(standing.tied_with) or "-",
                format_value(standing.summary["content"].mean),
                format_value(standing.summary["timbre"].mean),
                kind_of(method),
                f"{len(cases) - standing.result.counts['skipped']}/{len(cases)}",
                str(standing.result.counts["failed"]),
                {True: "yes", False: "no", None: "-"}[method.heard_soundfont],
            ]
        )
    return rows


def kind_of(method: MethodStamp) -> str:
    return "self-reported" if method.self_reported else method.kind or "-"


def as_ranges(numbers: Sequence[int]) -> str:
    """Ascending numbers as ranges, such as `2-5, 7, 8`."""
    runs = [[pair[1] for pair in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)


def metric_rows(entries: Sequence[NamedSummary], width: int = _METRICS_A_TABLE) -> list[Table]:
    """Each entry's mean metrics and number of failures, in tables of `width` metrics so that they fit a terminal."""
    keys = [key for key in (*METRICS, *ON_SETS) if any(key in summary and summary[key].n for _, summary, _ in entries)]
    entered = [entry for entry in entries if entry.failed or any(entry.summary[key].n for key in keys)]
    return [
        [
            ["entry", *(f"{key} {_SIGNS[HIGHER_IS_BETTER[key]]}" for key in shown), "failed"],
            *(
                [name, *(format_value(summary[key].mean) for key in shown), str(failed)]
                for name, summary, failed in entered
            ),
        ]
        for shown in (keys[start : start + width] for start in range(0, len(keys), width))
    ]


def metric_table(entries: Sequence[NamedSummary], networks: Networks | None = None) -> str:
    """`networks` is None where the rows are not systems, as in an audit."""
    tables = [text_table(with_networks(rows, networks) if networks else rows) for rows in metric_rows(entries)]
    return "\n\n".join([*tables, DIRECTIONS]) if tables else "No case was scored."


def scores_table(scores: Mapping[str, float | str | None]) -> str:
    """A table of the metrics that `score` returned."""
    better = {key: BETTER[higher] for key, higher in HIGHER_IS_BETTER.items()}
    rows = [
        [key, value if isinstance(value, str) else format_value(value), better.get(key, "")]
        for key, value in scores.items()
    ]
    return f"{text_table([['metric', 'value', 'better'], *rows])}\n\n{PROXY_NOTE}"


def format_value(value: float | None) -> str:
    """Three decimals, or one from 10 up. A small positive value gets as many as tell it from 0."""
    if value is None:
        return "-"
    return f"{value:.{1 if abs(value) >= 10 else 5 if 5e-6 < value < 5e-4 else 3}f}"


def with_interval(estimate: Estimate) -> str:
    if estimate.n < 2 or estimate.low is None:
        return format_value(estimate.mean)
    return f"{format_value(estimate.mean)} [{format_value(estimate.low)}, {format_value(estimate.high)}]"


def failure_notes(results: Iterable[Result]) -> list[str]:
    lines = []
    for result in results:
        failed, skipped = ([row for row in result.cases if row.status == status] for status in ("failed", "skipped"))
        if failed:
            more = f" and {len(failed) - _NAMED_FAILURES} more" if len(failed) > _NAMED_FAILURES else ""
            names = ", ".join(row.id for row in failed[:_NAMED_FAILURES]) + more
            lines.append(f"{result.method.name} failed {len(failed)}: {names}. First failure: {failed[0].reason}")
        if skipped:
            lines.append(f"{result.method.name} skipped {len(skipped)}, such as {skipped[0].id}: {skipped[0].reason}")
    return lines
