"""`timbrezoo leaderboard`: the static site. Its tables are plain HTML, and a script only sorts and filters them."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks.leaderboard import media
from benchmarks.leaderboard.board import ON_REAL, PAPERS, SMALL_WEIGHTS, Board, boards_of, facts_of, papers_table
from benchmarks.leaderboard.exports import csv_rows, latex, markdown
from benchmarks.leaderboard.media import FOLDER, Media, cases_script
from benchmarks.leaderboard.plot import plot
from benchmarks.metrics.registry import HIGHER_IS_BETTER, METRICS, ON_SETS, PROXY_NOTE, QUALITY, RANKING, REGISTRY
from benchmarks.records.aggregation import Estimate
from benchmarks.reporting.caveats import COLUMN, NETWORK_NOTE, NOT_STATED, network_cell
from benchmarks.reporting.collection import Places, collect
from benchmarks.reporting.listening import NOTE
from benchmarks.reporting.ranking import Standing
from benchmarks.reporting.tables import BETTER, INTERVALS, TIES, Table, as_ranges, format_value, kind_of, whole_heading
from benchmarks.reporting.templating import render
from timbrekit.errors import UserError
from timbrekit.io.files import check_writable, refuse_to_overwrite, write_atomically
from timbrekit.io.tables import write_rows
from zoo.card import NETWORKS
from zoo.registry import cards

log = logging.getLogger(__name__)


# The leaderboard's page. Its tables are plain HTML, and a script only sorts and filters them and shows players.


@dataclass(frozen=True)
class Cell:
    """One cell of a table.

    It sorts by `value`, or by `text` if that is None. `below` is shown in small print, and `bar` is the fraction of the
    cell that a bar fills.
    """

    text: str
    value: float | None = None
    below: str = ""
    bar: float | None = None


@dataclass(frozen=True)
class Column:
    """A column's header. `higher` says whether higher is better, and is None if neither direction is.

    A `signed` column is best at 0.
    """

    name: str
    higher: bool | None = None
    meaning: str = ""
    signed: bool = False

    @property
    def better(self) -> str:
        return BETTER[self.higher] if self.signed or self.higher is not None else ""


@dataclass(frozen=True)
class Grid:
    """A table on the page. The first cell of each row is its header."""

    columns: list[Column]
    rows: list[list[Cell]]

    @property
    def lists_entries(self) -> bool:
        """Whether each row's second cell is an entry's network, by which the page filters."""
        return [column.name for column in self.columns[:2]] == ["entry", COLUMN]


def page(boards: Sequence[Board], scripts: Mapping[str, str], left_out: Sequence[str], private: bool = False) -> str:
    """The page's HTML. `scripts` has the URL of the script of cases for each board that has audio, by slug."""
    sections = [
        {
            "board": board,
            "about": board.about,
            "label": _label(board, boards),
            "script": scripts.get(board.slug),
            "ranking": _with_networks(_ranking(board, board.entered), board),
            "whole": board.whole and _with_networks(_ranking(board, board.whole.rows), board),
            "whole_heading": board.whole and whole_heading(board.whole),
            "metrics": _with_networks(_metrics(board), board),
            "targets": _with_networks(_targets(board), board) if board.by_target else None,
            "distances": {
                key: _with_networks(_distances(rows), board)
                for key in ON_SETS[::-1]
                if (rows := board.distance_rows(key))
            },
            "training": _with_networks(_training(board), board),
            "absent": board.absent,
            "listeners": [
                (findings, {title: _plain(rows) for title, rows in findings.tables_with_networks().items()})
                for findings in board.findings
            ],
        }
        for board in boards
    ]
    return render(
        "leaderboard.html",
        sections=sections,
        left_out=left_out,
        private=private,
        do_not_host=private and any(board.unhostable for board in boards if board.slug in scripts),
        networks=_networks_shown(boards),
        not_stated=NOT_STATED,
        papers=_plain(papers_table()),
        citations=sorted({card.paper for card in cards().values() if card.reported and card.paper}),
        metrics=list(map(_column, dict.fromkeys([*RANKING[::-1], *ON_SETS, *QUALITY, *METRICS]))),
        seconds=media.SECONDS,
        notes={"weights": SMALL_WEIGHTS, "papers": PAPERS, "ranking": f"{INTERVALS} {TIES}"}
        | {"proxies": PROXY_NOTE, "listeners": NOTE, "networks": NETWORK_NOTE},
    )


def _label(board: Board, boards: Sequence[Board]) -> str:
    """The suite's name, and what tells this table from its first one."""
    first = next(other for other in boards if other.suite.name == board.suite.name)
    if first.suite.version != board.suite.version:
        return f"{board.suite.name} (version {board.suite.version})"
    return board.suite.name + (" (another run)" if board.group.apart else "")


def _networks_shown(boards: Sequence[Board]) -> list[str]:
    """The filter's choices: each network that some row has."""
    found = {row.result.method.network for board in boards for row in board.standings.rows}
    found |= {one.networks.get(name) for board in boards for one in board.findings for name in one.figures}
    return [network or NOT_STATED for network in (*NETWORKS, None) if network in found]


def _with_networks(grid: Grid, board: Board) -> Grid:
    networks = board.standings.networks
    rows = [[name, Cell(network_cell(name.text, networks)), *cells] for name, *cells in grid.rows]
    return Grid([grid.columns[0], Column(COLUMN), *grid.columns[1:]], rows)


def _ranking(board: Board, standings: Sequence[Standing]) -> Grid:
    columns = [Column("entry"), Column("rank"), _column("score"), Column("tied with", meaning=TIES)]
    keys = ["content", "timbre", *_measured(board, QUALITY)]
    columns += [*map(_column, keys), Column("failed", False), Column("entered"), Column("kind")]
    place = [column.name for column in columns].index("timbre") + 1
    rows = []
    for row in standings:
        result, failed = row.result, row.result.counts["failed"]
        entered = len(result.cases) - result.counts["skipped"]
        rows.append(
            [
                _entry(row),
                Cell(str(row.rank or "-"), row.rank),
                _estimate(row.summary["score"], bar=True),
                Cell(as_ranges(row.tied_with) or "-", min(row.tied_with, default=None)),
                *(_estimate(row.summary[key]) for key in keys),
                Cell(str(failed), failed),
                Cell(f"{entered}/{len(result.cases)}", entered),
                Cell(kind_of(result.method)),
            ]
        )
        if board.real_input:
            rows[-1].insert(place, _estimate(board.content_on_real(row.name)))
    if board.real_input:
        columns.insert(place, Column(ON_REAL, True, "How well the music is kept when the input is a real recording."))
    return Grid(columns, rows)


def _metrics(board: Board) -> Grid:
    keys = _measured(board, (*METRICS, *ON_SETS))
    return Grid(
        [Column("entry"), *map(_column, keys), Column("failed", False)],
        [
            [_entry(row), *(_metric(row, key) for key in keys), Cell(str(row.failed), row.failed)]
            for row in board.entered
        ],
    )


def _targets(board: Board) -> Grid:
    scores = board.by_target
    rows = [
        [_entry(row), *(_estimate(own[row.name], True) if row.name in own else Cell("-") for own in scores.values())]
        for row in board.entered
    ]
    return Grid([Column("entry"), *(Column(target, True) for target in scores)], rows)


def _distances(rows: Table) -> Grid:
    return Grid([Column("entry"), *(Column(target, False) for target in rows[0][1:])], _plain(rows).rows)


def _training(board: Board) -> Grid:
    columns = [
        Column(name) for name in ("entry", "parameters", "training data", "training time", "trained on the SoundFont")
    ]
    rows = []
    for row in board.entered:
        facts, trained_on = facts_of(row.result), row.result.method.heard_soundfont
        files = f"largest of {facts.files} files" if facts.files > 1 else ""
        budget = f"{facts.steps:,} steps, {facts.devices}" if facts.steps else ""
        rows.append(
            [
                _entry(row),
                Cell(f"{facts.parameters:,}" if facts.parameters else "-", facts.parameters, files),
                Cell(facts.data or "-"),
                Cell(f"{facts.minutes:,.0f} min" if facts.minutes else "-", facts.minutes, budget),
                Cell({True: "yes", False: "no", None: "-"}[trained_on]),
                Cell(f"{facts.speed:,.{int(facts.speed < 10)}f}" if facts.speed else "-", facts.speed),
            ]
        )
    return Grid([*columns, Column("real-time factor", True)], rows)


def _plain(rows: Table) -> Grid:
    return Grid(list(map(Column, rows[0])), [[Cell(name), *map(_read, cells)] for name, *cells in rows[1:]])


def _read(text: str) -> Cell:
    """A cell from a table's text. A value sorts as a number, and its interval goes below it."""
    found = re.fullmatch(r"(-?\d+(?:\.\d+)?) ?(\[.*\])?", text)
    return Cell(found[1], float(found[1]), found[2] or "") if found else Cell(text)


def _column(key: str) -> Column:
    return Column(key, HIGHER_IS_BETTER[key], REGISTRY[key].meaning, signed=HIGHER_IS_BETTER[key] is None)


def _measured(board: Board, keys: Sequence[str]) -> list[str]:
    return [key for key in keys if any(row.summary[key].n for row in board.entered)]


def _entry(row: Standing) -> Cell:
    return Cell(row.name, below=row.result.alignment)


def _metric(row: Standing, key: str) -> Cell:
    """A signed metric sorts by its distance from 0."""
    cell = _estimate(row.summary[key])
    return replace(cell, value=abs(cell.value)) if cell.value and HIGHER_IS_BETTER[key] is None else cell


def _estimate(estimate: Estimate, bar: bool = False) -> Cell:
    known = estimate.n > 1 and estimate.low is not None
    interval = f"[{format_value(estimate.low)}, {format_value(estimate.high)}]" if known else ""
    return Cell(format_value(estimate.mean), estimate.mean, interval, estimate.mean if bar else None)


# `timbrezoo leaderboard`: a static site and its tables.


def leaderboard(results: Places, out: str | Path, cases: int | None = None, private: bool = False) -> Path:
    """Write the leaderboard as a static site, and its tables as `leaderboard.md`, `.csv` and `.tex`.

    Args:
        results: Result files, or folders of them. Any audio and listeners' findings beside them are shown on the page.
        out: Folder for the site, which needs no file outside it.
        cases: Number of cases of each suite that get audio players. None means all, and 0 none.
        private: Whether the site is only for listening on your own machine, and so may hold audio whose terms forbid
            hosting. Otherwise the cases with such audio have no players.

    Returns:
        The path of the page, `out/index.html`.
    """
    if cases is not None and cases < 0:
        raise UserError(f"--cases is {cases}. Give 0 or more.")
    out, found = Path(out), collect(results)
    index, md, tex, table = files = [out / "index.html", *(out / f"leaderboard.{end}" for end in ("md", "tex", "csv"))]
    refuse_to_overwrite(files, found.files)
    for path in files:
        check_writable(path)
    boards, media, scripts = boards_of(found.groups), Media(out / FOLDER), {}
    for board in boards:
        write_atomically(out / "plots" / f"{board.slug}.svg", plot(board).encode())
        if script := cases_script(board, media, cases, private):
            scripts[board.slug] = media.add_script(board.slug, script)
        if board.unhostable and not private and cases != 0:
            log.info(
                "%d cases of %s have no players, since their terms forbid hosting. For your own use, add --private.",
                len(board.unhostable),
                board.suite.name,
            )
    write_atomically(md, markdown(boards, found.left_out).encode(errors="replace"))
    write_atomically(tex, latex(boards).encode())
    write_rows(table, csv_rows(boards))
    write_atomically(index, page(boards, scripts, found.left_out, private).encode(errors="replace"))
    media.tidy()
    return index
