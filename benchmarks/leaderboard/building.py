"""`timbrezoo leaderboard`: a static site and its tables."""

import logging
from pathlib import Path

from benchmarks.leaderboard.board import boards_of
from benchmarks.leaderboard.cases import cases_script
from benchmarks.leaderboard.exports import csv_rows, latex, markdown
from benchmarks.leaderboard.media import FOLDER, Media
from benchmarks.leaderboard.page import page
from benchmarks.leaderboard.plot import plot
from benchmarks.reporting.collection import Places, collect
from timbrekit.errors import UserError
from timbrekit.io.files import check_writable, refuse_to_overwrite, write_atomically
from timbrekit.io.tables import write_rows

log = logging.getLogger(__name__)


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
