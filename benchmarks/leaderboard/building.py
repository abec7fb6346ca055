"""The ranked table of each suite, as a page, as Markdown and as CSV."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple
from html import escape
from pathlib import Path

from benchmarks.metrics.keys import HIGHER_IS_BETTER
from benchmarks.report import DIRECTIONS, NOTES, heading, metric_rows, ranked_rows, report, sound_notes
from benchmarks.result import Result, read_result
from benchmarks.standings import Standings, rank
from timbrekit.errors import UserError
from timbrekit.files import write_atomically
from timbrekit.tables import write_rows

_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>timbrezoo</title>
<style>
body { font: 15px system-ui, sans-serif; margin: 2em; } table { border-collapse: collapse; margin: 1em 0; }
th, td { padding: .3em .8em; text-align: left; border-bottom: 1px solid #ccc; font-variant-numeric: tabular-nums; }
</style>
<h1>timbrezoo</h1>"""


def leaderboard(results: Iterable[str | Path], out: str | Path) -> Path:
    """From result files, or folders of them, write `index.html`, `leaderboard.md` and `leaderboard.csv`.

    Returns the page's path.
    """
    suites, out = _by_suite(map(Path, results)), Path(out)
    ranked = [rank(suite) for suite in suites]
    write_atomically(out / "leaderboard.md", ("\n\n".join(f"## {report(suite)}" for suite in suites) + "\n").encode())
    header = ["suite", "rank", "entry", "cases", "failed", "metric", "mean", "low", "high", "n"]
    write_rows(out / "leaderboard.csv", [header, *(row for standings in ranked for row in _figures(standings))])
    notes = [f"<p>{escape(note)}</p>" for note in (DIRECTIONS, *NOTES)]
    write_atomically(out / "index.html", "\n".join([_HEAD, *map(_section, ranked), *notes, "</html>\n"]).encode())
    return out / "index.html"


def _by_suite(places: Iterable[Path]) -> list[list[Result]]:
    files: set[Path] = set()
    for place in places:
        found = [*place.glob("*.json"), *place.glob("*/*.json")] if place.is_dir() else [place]
        if not found:
            raise UserError(f"{place} holds no result file. Make some with: timbrezoo benchmark --out {place}")
        files.update(path.resolve() for path in found if not path.name.startswith("."))
    suites: dict[str, dict[str, Result]] = {}
    for path in sorted(files):
        result = read_result(path)
        if suites.setdefault(result.suite.name, {}).setdefault(result.method.name, result) is not result:
            raise UserError(f"{path} is a second result of {result.method.name} on {result.suite.name}. Name only one.")
    return [list(entries.values()) for entries in suites.values()]


def _figures(standings: Standings) -> Iterable[list[str]]:
    for row in standings.rows:
        entry = [row.result.suite.name, row.rank, row.result.method.name, len(standings.common), row.failed]
        for key in HIGHER_IS_BETTER:
            yield ["" if cell is None else str(cell) for cell in (*entry, key, *astuple(row.summary[key]))]


def _section(standings: Standings) -> str:
    tables = [ranked_rows(standings.rows), *metric_rows([row.named_summary for row in standings.rows])]
    notes = [f"<p>{escape(note)}</p>" for note in sound_notes(row.result for row in standings.rows)]
    return "\n".join([f"<h2>{escape(heading(standings))}</h2>", *map(_table, tables), *notes])


def _table(rows: Sequence[Sequence[str]]) -> str:
    tags = ["th", *["td"] * (len(rows) - 1)]
    lines = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in zip(tags, rows, strict=True))
    return "\n".join(["<table>", *(f"<tr>{line}</tr>" for line in lines), "</table>"])
