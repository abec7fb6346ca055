"""Results as tables. The plain text is valid Markdown, so the docs can show exactly what a command prints."""

from collections.abc import Iterable, Mapping, Sequence

from benchmarks.metrics.keys import HIGHER_IS_BETTER, METRICS, PROXY_NOTE
from benchmarks.ranking import Estimate
from benchmarks.result import Result
from benchmarks.standings import NamedSummary, Standing, Standings, rank
from timbrekit.tables import text_table

Table = list[list[str]]
DIRECTIONS = "Higher is better where a metric has +, and lower where it has -."
NOTES = ("Brackets are 95 % bootstrap intervals. A failed case counts as 0 in content and timbre.", PROXY_NOTE)
_METRICS_A_TABLE = 7


def report(results: Sequence[Result]) -> str:
    """The ranked table, every other metric, and what a reader must know to trust them."""
    standings = rank(results)
    parts = [heading(standings), text_table(ranked_rows(standings.rows))]
    parts += [metric_table([row.named_summary for row in standings.rows]), "\n".join([*NOTES, *sound_notes(results)])]
    if failures := [line for result in results for line in _failures(result)]:
        parts.append("\n".join(failures))
    return "\n\n".join(parts)


def sound_notes(results: Iterable[Result]) -> list[str]:
    """For each entry that has more than one way from its notes to sound, the way that it took."""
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


def ranked_rows(standings: Sequence[Standing]) -> Table:
    rows = [["rank", "entry", "score", "content", "timbre", "kind", "entered", "failed", "heard the SoundFont"]]
    for standing in standings:
        method, cases = standing.result.method, standing.result.cases
        rows.append(
            [
                str(standing.rank or "-"),
                method.name,
                with_interval(standing.summary["score"]),
                figure(standing.summary["content"].mean),
                figure(standing.summary["timbre"].mean),
                "self-reported" if method.self_reported else method.kind or "-",
                f"{len(cases) - standing.result.counts['skipped']}/{len(cases)}",
                str(standing.result.counts["failed"]),
                {True: "yes", False: "no", None: "-"}[method.heard_soundfont],
            ]
        )
    return rows


def metric_rows(entries: Sequence[NamedSummary]) -> list[Table]:
    """The means that any entry has, with its failures beside them, in tables narrow enough for a terminal."""
    keys = [key for key in METRICS if any(summary[key].n for _, summary, _ in entries)]
    entered = [entry for entry in entries if entry.failed or any(entry.summary[key].n for key in keys)]
    return [
        [
            ["entry", *(f"{key} {'+' if HIGHER_IS_BETTER[key] else '-'}" for key in shown), "failed"],
            *([name, *(figure(summary[key].mean) for key in shown), str(failed)] for name, summary, failed in entered),
        ]
        for shown in (keys[start : start + _METRICS_A_TABLE] for start in range(0, len(keys), _METRICS_A_TABLE))
    ]


def metric_table(entries: Sequence[NamedSummary]) -> str:
    tables = [text_table(rows) for rows in metric_rows(entries)]
    return "\n\n".join([*tables, DIRECTIONS]) if tables else "No case was scored."


def scores_table(scores: Mapping[str, float | str | None]) -> str:
    """What `score` returned."""
    better = {key: "higher" if higher else "lower" for key, higher in HIGHER_IS_BETTER.items()}
    rows = [
        [key, value if isinstance(value, str) else figure(value), better.get(key, "")] for key, value in scores.items()
    ]
    return f"{text_table([['metric', 'value', 'better'], *rows])}\n\n{PROXY_NOTE}"


def figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}" if abs(value) < 10 else f"{value:.1f}"


def with_interval(estimate: Estimate) -> str:
    if estimate.n < 2:
        return figure(estimate.mean)
    return f"{figure(estimate.mean)} [{figure(estimate.low)}, {figure(estimate.high)}]"


def _failures(result: Result) -> list[str]:
    lines = []
    for status in ("failed", "skipped"):
        if rows := [row for row in result.cases if row.status == status]:
            lines.append(f"{result.method.name} {status} {len(rows)}, such as {rows[0].id}: {rows[0].reason}")
    return lines
