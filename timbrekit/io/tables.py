"""Tables: CSV as spreadsheets read and write it, and plain text."""

import csv
import io
import logging
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from timbrekit.errors import UserError
from timbrekit.io.files import write_atomically
from timbrekit.io.limits import MAX_CELLS, MAX_LINE_LENGTH, MAX_LINES
from timbrekit.io.text import plain_words, read_text

Row = tuple[int, list[str]]  # a line number, and the cells
_FORMULA = re.compile(r"'*[=+\-@]")  # a spreadsheet would run a cell that starts like this
_NUMBERS_AND_BLANKS = re.compile(r" *(-?\d+([.,]\d+)? +){1,9}(-?\d+([.,]\d+)?|[A-Ga-g][#b]*\d) *")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:[ ']\d{3})+(?:[.,]\d+)?|(?:,\d{3})+\.\d+|(?:\.\d{3})+,\d+)")
_TYPESET = str.maketrans("\u2212\u2019\xa0\u202f\uff0e\uff0c\uff0d", "-'  .,-")  # `float` knows all digits
_SAMPLED = 200  # lines read to detect the delimiter
log = logging.getLogger(__name__)
SECONDS, HERTZ = "( (s|sec|secs|seconds))?", "( hz)?"  # the units that may follow a column's name
_HEAD = 100  # rows, among which a table must start
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")  # thousands, or a fraction


def read_rows(path: Path) -> list[Row]:
    """The non-empty rows. The delimiter may be a comma, a semicolon or a tab, or spaces between numbers."""
    text = read_text(path)
    if text.count("\n") > MAX_LINES:
        raise UserError(f"{path} is past the limit of {MAX_LINES:,} lines. Cut it into parts.")
    reader = csv.reader(_lines(text, path), delimiter=_delimiter(_lines(text, path)), skipinitialspace=True)
    rows: list[Row] = []
    cells: list[str] = []
    count = began = ended = 0
    try:
        for cells in reader:
            began, ended = ended + 1, reader.line_num
            if any(cells) and any(tidy := [_unquote(cell.replace("\u200b", "").strip()) for cell in cells]):
                rows.append((ended, tidy))
                if (count := count + len(cells)) > MAX_CELLS:
                    raise UserError(f"{path} is past the limit of {MAX_CELLS:,} cells. Cut it into parts.")
    except csv.Error as error:
        raise UserError(f"{path}, line {ended + 1}: {error}. Look for a quotation mark left open.") from error
    if cells:  # the empty line at the end was taken into a cell
        raise UserError(f"{path}, line {began}, has a quotation mark left open. Close it.")
    return rows[1:] if rows and rows[0][1][0].lower().startswith("sep=") else rows


def number_in(cell: str) -> float:
    """Parse a number with a decimal point or a decimal comma, and thousands separators where they are unambiguous.

    Raises `ValueError` for anything else, and for what is not finite.
    """
    plain = cell if cell.isascii() else cell.translate(_TYPESET)
    try:
        value = float(plain.replace(",", "."))
    except ValueError:
        if not _THOUSANDS.fullmatch(plain):
            raise
        *whole, fraction = re.split(r"[.,]", plain) if "." in plain or "," in plain else (plain, "0")
        value = float(re.sub(r"[ ']", "", "".join(whole)) + "." + fraction)
    if not math.isfinite(value) or "_" in plain:
        raise ValueError(cell)
    return value


def as_label(cell: str) -> str:
    """An integer used as a name, without the decimals that a spreadsheet may give it: 17 for 17.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)


def write_rows(path: Path, rows: Iterable[Sequence[str]], quote_all: bool = False) -> None:
    """Write CSV. Cells that look like formulas get a leading apostrophe, which `read_rows` takes off again.

    `quote_all` is for free text, whose semicolons a reader could otherwise take for the delimiter.
    """
    buffer = io.StringIO()
    quoted = (["'" + cell if _FORMULA.match(cell) else cell for cell in row] for row in rows)
    csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL).writerows(quoted)
    write_atomically(path, buffer.getvalue().encode(errors="replace"))


def _lines(text: str, path: Path) -> Iterator[str]:
    """The text's lines, checked for length, and an empty one after them."""
    for number, line in enumerate(re.finditer(r".*\n|.+", text), start=1):
        if line.end() - line.start() > MAX_LINE_LENGTH:
            raise UserError(
                f"{path}, line {number}, is past the limit of {MAX_LINE_LENGTH:,} characters. Is it a table?"
            )
        yield line[0]
    yield "\n"


def _delimiter(lines: Iterable[str]) -> str:
    """The delimiter of most lines, since a title may use another. A comma between digits may be a decimal comma."""
    votes = dict.fromkeys(",;\t ", 0)
    for line in islice(filter(str.strip, lines), _SAMPLED):
        if _NUMBERS_AND_BLANKS.fullmatch(line := re.sub(r'"[^"]*"', "x", line[:10_000]).rstrip("\n")):
            votes[" "] += 1
        elif re.search(r"[,;\t]", line):
            votes[max(",;\t", key=re.sub(r"(?<=\d),(?=\d)", "", line).count)] += 1
    return max(votes, key=votes.__getitem__)


def _unquote(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """A table that is aligned for a terminal and is valid Markdown. The first row is the header."""
    cells = [[" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


# Reading a table's columns by name, wherever its header row is and however the names are spelt.


@dataclass(frozen=True)
class Table:
    """A parsed table. `names` has each column's name, or None if unknown. `header` is the header row, or empty."""

    path: Path
    header: Sequence[str]
    names: Sequence[str | None]
    rows: Sequence[Row]

    @classmethod
    def read(cls, path: Path, columns: Mapping[str, str]) -> "Table":
        """Read a table. `columns` maps each name to a pattern that matches its spellings, after `plain_words`.

        The header is the row that names most of them. Titles above it and a row of units under it are left out.
        """

        def name_of(cell: str) -> str | None:
            words = plain_words(cell[:100])
            return next((name for name, pattern in columns.items() if re.fullmatch(pattern, words)), None)

        rows = read_rows(path)
        named = [len(set(map(name_of, set(cells))) - {None}) for _, cells in rows[:_HEAD]]
        if not any(named):
            return cls(path, (), (), rows)
        start = named.index(max(named))
        header, rows = rows[start][1], rows[start + 1 :]
        names = [name_of(cell) for cell in header]
        if twice := [name for name in columns if names.count(name) > 1]:
            raise UserError(f"{path} has the column {twice[0]} twice. Keep one.")
        under = zip(names, header, rows[0][1] if rows else (), strict=False)
        units = [name_of(f"{cell} {unit}") == name for name, cell, unit in under if name and unit]
        return cls(path, header, names, rows[1:] if units and all(units) else rows)

    def require(self, *names: str) -> None:
        if missing := [name for name in names if name not in self.names]:
            raise UserError(
                f"{self.path} lacks the column {' and '.join(missing)}. Its header must name {', '.join(names)}."
            )

    def warn_of_unknown_columns(self, known: Sequence[str]) -> None:
        if unknown := [cell[:40] for cell, name in zip(self.header, self.names, strict=True) if cell and not name]:
            log.warning(
                "%s: not using the column %s; the known columns are %s",
                self.path,
                ", ".join(unknown[:20]),
                ", ".join(known),
            )

    def records(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Each row's line number, and its cell in each known column."""
        places = {name: place for place, name in enumerate(self.names) if name}
        for line, cells in self.rows:
            if any(cells[len(self.names) :]):
                raise UserError(
                    f"{self.path}, line {line}, has more cells than columns. Put text with a comma in quotes."
                )
            yield line, {name: cells[place] if place < len(cells) else "" for name, place in places.items()}

    def without_header(self, *names: str) -> "Table":
        """The table with `names` as its columns. Runs of spaces also separate cells, as in annotation files.

        Titles at the top are left out if they start with #, or have too few cells to be a header of unknown names.
        """
        start = 0
        for _, cells in self.rows[:_HEAD]:
            first, *others = filter(None, cells)
            if not (first.startswith("#") or (first[0].isalpha() and len(others) + 1 < len(names))):
                break
            start += 1
        rows = [(line, _words(cells)) for line, cells in self.rows[start:]]
        return Table(self.path, (), names, rows)

    def numbers(self, *names: str) -> dict[str, list[float]]:
        """The named columns as numbers. `1,234` is refused among numbers with a decimal point, and vice versa."""
        columns: dict[str, list[float]] = {name: [] for name in names}
        marks, doubtful = set[str](), dict[str, tuple[int, str]]()
        for line, record in self.records():
            for name, column in columns.items():
                try:
                    column.append(number_in(cell := record[name]))
                except ValueError:
                    hint = "" if self.header else f" With no header, the columns are {', '.join(map(str, self.names))}."
                    raise UserError(
                        f"{self.path}, line {line}: {name} is {record[name][:40]!r}. Give a number.{hint}"
                    ) from None
                if grouped := _GROUPED.fullmatch(cell):
                    doubtful.setdefault(grouped[1], (line, cell))
                elif "." in cell or "," in cell:
                    marks.add(max(".,", key=cell.rfind))
        for mark, (line, cell) in doubtful.items():
            if mark not in marks and (marks or len(doubtful) > 1):
                raise UserError(
                    f"{self.path}, line {line}: {cell} may be thousands or a fraction, as other numbers have another "
                    "decimal mark. Write no separator of thousands."
                )
        return columns


def _words(cells: list[str]) -> list[str]:
    """Split cells at spaces and tabs. A no-break space does not split: it may stand inside a number."""
    words = [word for word in " ".join(cells).replace("\t", " ").split(" ") if word]
    return cells if words == cells else words
