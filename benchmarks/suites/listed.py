"""Suites as CSV files: reading a user's, and writing any suite's inputs for a system outside the zoo."""

import logging
import os
import re
import unicodedata
from pathlib import Path

from benchmarks.suites.case import Case, Suite, mix_targets
from benchmarks.suites.sounds import Recorded
from timbrekit.audio import write_audio
from timbrekit.errors import UserError
from timbrekit.files import check_file_name, refuse_to_overwrite
from timbrekit.instruments import canonical_name
from timbrekit.note_files import read_notes
from timbrekit.notes import is_polyphonic
from timbrekit.progress import progress
from timbrekit.tables import read_rows, write_rows

log = logging.getLogger(__name__)

VERSION = 1
REQUIRED = ("id", "content", "reference")
OPTIONAL = ("target", "source", "truth", "notes", "polyphonic")
_ANSWERS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False, "": None}


def listed_suite(path: Path) -> Suite:
    """A fault of the table is refused. A fault in one case's files only makes every method skip that case."""
    rows = read_rows(path) or [(0, [])]
    start = next((place for place, (_, cells) in enumerate(rows) if "content" in map(str.lower, cells)), 0)
    (_, names), *rows = rows[start:]  # a title may stand above the header
    header = [name.lower() for name in names]
    if missing := [name for name in REQUIRED if name not in header]:
        raise UserError(f"{path} lacks the column {' and '.join(missing)}. Its header must name {', '.join(REQUIRED)}.")
    if twice := [name for name in REQUIRED + OPTIONAL if header.count(name) > 1]:
        raise UserError(f"{path} has the column {twice[0]} twice. Keep one.")
    if unknown := [name for name in header if name and name not in REQUIRED + OPTIONAL]:
        log.warning(
            "%s: not using the column %s; known are %s", path, ", ".join(unknown), ", ".join(REQUIRED + OPTIONAL)
        )
    if not rows:
        raise UserError(f"{path} lists no cases. Add a row for each.")
    cases, lines = [], dict[str, int]()
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise UserError(f"{path}, line {line}, has more cells than columns. Put text with a comma in quotes.")
        cases.append(_case(dict(zip(header, cells, strict=False)), path.parent, f"{path}, line {line}"))
        if (first := lines.setdefault(cases[-1].id.casefold(), line)) != line:
            raise UserError(f"{path}, lines {first} and {line}, have the same id '{cases[-1].id}'. Make each unique.")
    return Suite(path.stem, VERSION, mix_targets(cases), table=path)


def write_cases(suite: Suite, folder: Path) -> Path:
    """Write `cases.csv` and the inputs, and never a truth or notes. Returns the table's path."""
    table, roles = folder / "cases.csv", ("content", "reference")
    files = [folder / role / f"{case.id}.wav" for case in suite.chosen for role in roles]
    refuse_to_overwrite([table, *files], suite.paths)
    rows = [[*REQUIRED, "target", "source", "polyphonic"]]
    for case in progress(suite.chosen, "writing cases", "case"):
        try:
            sounds = case.content.load(), case.reference.load()
        except UserError as error:
            log.warning("case %s is left out: %s", case.id, error)
            continue
        for role, audio in zip(roles, sounds, strict=True):
            write_audio(folder / role / f"{case.id}.wav", audio)
        voices = {True: "yes", False: "no", None: ""}[case.polyphonic]
        rows.append(
            [case.id, *(f"{role}/{case.id}.wav" for role in roles), case.target or "", case.source or "", voices]
        )
    write_rows(table, rows)
    return table


def _case(row: dict[str, str], folder: Path, place: str) -> Case:
    if empty := [name for name in REQUIRED if not row.get(name)]:
        raise UserError(f"{place}, has no {empty[0]}. Fill it in, or delete the row.")
    check_file_name(row["id"], f"{place}: the id")
    if (voices := row.get("polyphonic", "").lower()) not in _ANSWERS:
        raise UserError(f"{place}: polyphonic is '{voices}'. Write yes or no, or leave it empty.")
    notes, flaw, polyphonic = None, None, _ANSWERS[voices]
    try:
        if row.get("notes"):
            notes = read_notes(_located(row["notes"], folder))
            polyphonic = is_polyphonic(notes) if polyphonic is None else polyphonic
    except UserError as error:
        flaw = str(error)
    content, reference = (Recorded(_located(row[role], folder)) for role in ("content", "reference"))
    truth = Recorded(_located(row["truth"], folder)) if row.get("truth") else None
    target, source = (canonical_name(row.get(role, "")) or None for role in ("target", "source"))
    label = unicodedata.normalize("NFC", row["id"])
    return Case(label, content, reference, content.recording, target, source, truth, notes, polyphonic, flaw)


def _located(cell: str, folder: Path) -> Path:
    """As written if that exists; else as a table from Windows or macOS may mean it."""
    slashed = re.sub(r"\\+", "/", cell)
    spellings = [cell, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD"))]
    return next((folder / name for name in spellings if os.path.exists(folder / name)), folder / cell)  # noqa: PTH110  (never raises)
