"""Reading a table's columns by name, wherever its header row is and however the names are spelt."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from timbrekit.errors import UserError
from timbrekit.io.tables import Row, number_in, read_rows
from timbrekit.io.text import plain_words

log = logging.getLogger(__name__)

SECONDS, HERTZ = "( (s|sec|secs|seconds))?", "( hz)?"  # the units that may follow a column's name
_HEAD = 100  # rows, among which a table must start
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")  # thousands, or a fraction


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
