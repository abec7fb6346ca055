"""The leaderboard as Markdown, LaTeX and CSV."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import astuple

from benchmarks.leaderboard.board import PAPERS, SMALL_WEIGHTS, Board, papers_table
from benchmarks.metrics.registry import HIGHER_IS_BETTER, ON_SETS, PROXY_NOTE, RANKING
from benchmarks.reporting.caveats import COLUMN, NETWORK_NOTE, NOT_STATED, distance_notes
from benchmarks.reporting.listening import NOTE
from benchmarks.reporting.ranking import Standing, Standings
from benchmarks.reporting.tables import (
    DIRECTIONS,
    INTERVALS,
    NOTES,
    TIES,
    Table,
    failure_notes,
    metric_rows,
    ranking_table,
    whole_heading,
)
from timbrekit.io.tables import text_table
from timbrekit.io.text import one_line

_MARKDOWN = re.compile(
    r"""(?P<interval>\[-?[\d.]+,\ -?[\d.]+\]$)
    | [\\`*\[\]<>&~$\#@]
    | (?<![^\W_])_ | _(?![^\W_])  # within a word it is plain
    | :(?=//) | (?<=www)\.        # a bare address would become a link
    | ^[-+] """,
    re.VERBOSE,
)
_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # after a row's \\, these would be its arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_RANKED_IN_LATEX = ("rank", "entry", COLUMN, "score", "tied with", "content", "timbre", "entered", "failed")
_CSV_COLUMNS = (  # a new one goes last, since programs may read these by position
    *("suite", "rank", "entry", "cases", "failed", "metric", "mean", "low", "high", "n", "fingerprint", "table"),
    *("latency_ms", "embedding", "floor", COLUMN),
)
_METRICS_IN_LATEX = 3  # per table, so that it fits a page


# Escaping text for Markdown and LaTeX. Jinja does that for HTML, and `write_rows` for CSV.


def in_markdown(text: str) -> str:
    """The text on one line, escaped for Markdown. `text_table` escapes the vertical bars."""
    if text == "-":
        return text
    escaped = _MARKDOWN.sub(lambda found: found["interval"] or f"\\{found[0]}", one_line(text))
    return re.sub(r"^(\d+)([.)] )", r"\1\\\2", escaped)


def in_latex(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", "".join(_LATEX.get(char, char) for char in one_line(text)))


def markdown(boards: Sequence[Board], left_out: Sequence[str]) -> str:
    parts = ["# Leaderboard", _list([SMALL_WEIGHTS, DIRECTIONS, *NOTES, *(f"Left out: {one}" for one in left_out)])]
    for board in boards:
        parts += [f"## {in_markdown(board.heading)}", markdown_table(board.ranking_rows())]
        if board.whole:
            parts += [f"{whole_heading(board.whole)}:", markdown_table(ranking_table(board.whole))]
        parts.append(f"![Content against timbre](plots/{board.slug}.svg)")
        for rows in metric_rows([row.named_summary for row in board.standings.rows]):
            parts.append(markdown_table(board.with_networks(rows)))
        if board.by_target:
            parts += ["The score by target:", markdown_table(board.with_networks(board.target_rows()))]
        if kad := board.distance_rows("kad"):
            parts += ["`kad` by target:", markdown_table(board.with_networks(kad))]
        parts.append(_list([*board.notes, *failure_notes(board.group.results)]))
        parts += ["The recordings are by:", _list([*map(str, board.credits)])] if board.credits else []
        for findings in board.findings:
            parts += ["### Listeners", _list([findings.heading, NOTE, *board.outdated(findings)])]
            for title, rows in findings.tables_with_networks().items():
                parts += [f"{title}:", markdown_table(rows)]
    parts += ["## The papers' own results", PAPERS, markdown_table(papers_table())]
    return "\n\n".join(filter(None, parts)) + "\n"


def markdown_table(rows: Table) -> str:
    return text_table([[in_markdown(cell) for cell in row] for row in rows])


def latex(boards: Sequence[Board]) -> str:
    parts = [r"% Needs \usepackage{booktabs} and \usepackage[T1]{fontenc}."]
    for board in boards:
        caption = [f"{board.heading}.", INTERVALS, TIES, NETWORK_NOTE, SMALL_WEIGHTS, *board.notes]
        parts.append(_latex_table(_ranked_in_latex(board.standings), caption, board.slug))
        if board.whole:
            caption = [f"{board.suite.name}. {whole_heading(board.whole)}.", INTERVALS, TIES]
            parts.append(_latex_table(_ranked_in_latex(board.whole), caption, f"{board.slug}:all-cases"))
        for rows in metric_rows([row.named_summary for row in board.standings.rows], _METRICS_IN_LATEX):
            proxies = [PROXY_NOTE] if any(cell.startswith("amt_") for cell in rows[0]) else []
            on_sets = distance_notes(board.standings) if any(cell.startswith(ON_SETS) for cell in rows[0]) else []
            caption = [f"{board.suite.name}.", DIRECTIONS, *proxies, *on_sets]
            parts.append(_latex_table(board.with_networks(rows), caption))
        for findings in board.findings:
            title, rows = next(iter(findings.tables_with_networks().items()), ("", []))
            for start in range(2, len(rows[0]) - 1 if rows else 0, 3):
                some = [[*row[:2], *row[start:-1][:3]] for row in rows]
                parts.append(_latex_table(some, [f"{title}.", findings.heading, NOTE, *board.outdated(findings)]))
    return "\n\n".join(parts) + "\n"


def _ranked_in_latex(standings: Standings) -> Table:
    ranked = ranking_table(standings)
    return [[row[ranked[0].index(column)] for column in _RANKED_IN_LATEX] for row in ranked]


def csv_rows(boards: Sequence[Board]) -> Iterator[list[str]]:
    """A row for each entry and metric.

    A second ranking's rows have the metric `all_cases.<metric>`. A listening test's rows have no rank, and the metric
    `listeners.<measure>`.
    """
    yield list(_CSV_COLUMNS)
    for board in boards:
        table = board.suite.fingerprint, board.slug
        for row in board.standings.rows:
            entry = board.suite.name, row.rank, row.name, len(row.cases), row.failed
            for key in HIGHER_IS_BETTER:
                cells = *entry, key, *astuple(row.summary[key]), *table, *_terms(row, key)
                yield _csv_row(cells, row.result.method.network)
        for row in board.whole.rows if board.whole else ():
            entry = board.suite.name, row.rank, row.name, len(row.cases), row.failed
            for key in RANKING:
                cells = *entry, f"all_cases.{key}", *astuple(row.summary[key]), *table, *_terms(row, key)
                yield _csv_row(cells, row.result.method.network)
        for findings in board.findings:
            for name, own in findings.figures.items():
                heard = board.suite.name, None, name, len(findings.heard.get(name, ())), None
                for key, mean in own.items():
                    yield _csv_row((*heard, f"listeners.{key}", *astuple(mean), *table), findings.networks.get(name))


def _csv_row(cells: Sequence[object], network: str | None) -> list[str]:
    """The columns between `cells` and the network stay empty."""
    gaps = [""] * (_CSV_COLUMNS.index(COLUMN) - len(cells))
    return [*("" if cell is None else str(cell) for cell in cells), *gaps, network or NOT_STATED]


def _terms(row: Standing, key: str) -> tuple[object, ...]:
    """The row's latency and, for `fad` and `kad`, the embedding and the floor."""
    if key in ON_SETS and row.distances:
        return row.result.latency_ms, row.distances.embedding.name, row.distances.mean(f"{key}_floor").mean
    return (row.result.latency_ms,)


def _list(lines: Sequence[str]) -> str:
    return "\n".join(f"- {in_markdown(line)}" for line in lines)


def _latex_table(rows: Table, caption: Sequence[str], label: str | None = None) -> str:
    header, *body = (" & ".join(map(in_latex, row)) + r" \\" for row in rows)
    columns = "".join("l" if name in ("entry", COLUMN) else "r" for name in rows[0])
    return "\n".join(
        [
            r"\begin{table*}[htp]",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{in_latex(' '.join(caption))}}}" + (rf"\label{{tab:{label}}}" if label else ""),
            r"\smallskip",
            *(rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}",
            r"\end{table*}",
        ]
    )
