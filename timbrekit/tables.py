"""Tables: CSV as spreadsheets read and write it, and plain text."""

import codecs
import csv
import io
import logging
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from timbrekit.errors import UserError
from timbrekit.files import write_atomically

log = logging.getLogger(__name__)

MAX_BYTES = 20_000_000
_WIDE = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORMULA = re.compile(r"'*[=+\-@]")  # a spreadsheet would run a cell that starts like this


def read_text(path: Path) -> str:
    """A file in UTF-8, in UTF-16 or UTF-32 with a byte order mark, or else in Windows-1252."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise UserError(f"{path} is past the limit of {MAX_BYTES // 10**6} MB for a text file.")
        data = path.read_bytes()
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    marked = next((name for mark, name in _WIDE if data.startswith(mark)), None)
    text = data.decode(marked or "utf-8-sig", errors="replace")
    if "\0" in text:
        raise UserError(f"{path} is not text. Save it as plain text or CSV, in UTF-8.")
    if "\ufffd" in text:
        if marked or not text.replace("\ufffd", "").isascii():
            line = text.count("\n", 0, text.index("\ufffd")) + 1
            raise UserError(f"{path}, line {line}, has a byte of another encoding than the rest. Save it in UTF-8.")
        log.warning("%s is not UTF-8, and is read as Windows-1252", path)
        return data.decode("cp1252", errors="replace")
    return text


def read_rows(path: Path) -> list[tuple[int, list[str]]]:
    """(line number, cells) of each row that holds something. Commas, semicolons or tabs may part the cells."""
    text = read_text(path)
    # A title may stand above the table, and a comma between digits may be a decimal one.
    first = next((line for line in text.splitlines() if re.search(r"[,;\t]", line)), "")
    delimiter = max(",;\t", key=re.sub(r"(?<=\d),(?=\d)", "", first).count)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [_unquote(cell.strip()) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise UserError(f"{path}, line {reader.line_num}: {error}. Look for a quotation mark left open.") from error
    return [(line, cells) for line, cells in rows if any(cells) and not cells[0].lower().startswith("sep=")]


def number_in(cell: str) -> float:
    """With a decimal point or a decimal comma. Raises `ValueError` for anything else, and for what is not finite."""
    if not math.isfinite(value := float(cell.replace(",", "."))):
        raise ValueError(cell)
    return value


def write_rows(path: Path, rows: Iterable[Sequence[str]]) -> None:
    """Cells that look like formulas get a leading apostrophe, which `read_rows` takes off again."""
    buffer = io.StringIO()
    quoted = (["'" + cell if _FORMULA.match(cell) else cell for cell in row] for row in rows)
    csv.writer(buffer, lineterminator="\n").writerows(quoted)
    write_atomically(path, buffer.getvalue().encode(errors="replace"))


def _unquote(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned for a terminal, and valid Markdown. The first row is the header."""
    cells = [[" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)
