"""Suites as CSV files: reading a user's, and writing any suite's inputs for a system outside the zoo."""

import logging
import os
import re
import unicodedata
from collections.abc import Callable
from functools import cache
from pathlib import Path

from benchmarks.suites.case import Case, Recorded, Suite, mix_targets, write_credits
from benchmarks.suites.registry import VERSION
from timbrekit.audio import write_audio
from timbrekit.errors import UserError
from timbrekit.instruments import canonical_name
from timbrekit.io.files import check_file_name, refuse_to_overwrite
from timbrekit.io.limits import MAX_CASES
from timbrekit.io.tables import Table, as_label, write_rows
from timbrekit.progress import progress
from timbrekit.symbolic.annotations import read_notes
from timbrekit.symbolic.notes import Notes, is_polyphonic

log = logging.getLogger(__name__)

REQUIRED = ("id", "content", "reference")
OPTIONAL = ("target", "source", "truth", "notes", "polyphonic")
_ANSWERS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
_Annotation = tuple[Notes | None, bool | None, str | None]  # the notes and whether they overlap, or else the flaw


def listed_suite(path: Path) -> Suite:
    """Read a suite from a CSV file. A faulty table is refused; a fault in one case's files only skips that case."""
    table = Table.read(path, {name: name for name in REQUIRED + OPTIONAL})
    table.require(*REQUIRED)
    table.warn_of_unknown_columns(REQUIRED + OPTIONAL)
    if not table.rows:
        raise UserError(f"{path} lists no cases. Add a row for each.")
    if len(table.rows) > MAX_CASES:
        raise UserError(f"{path} lists {len(table.rows):,} cases, past the limit of {MAX_CASES:,}. Cut it into parts.")
    cases, lines, notes_in = [], dict[str, int](), cache(_notes_or_flaw)  # many cases may share one file of notes
    for line, record in table.records():
        cases.append(_case(record, path.parent, f"{path}, line {line}", notes_in))
        if (first := lines.setdefault(cases[-1].id.casefold(), line)) != line:
            raise UserError(f"{path}, lines {first} and {line}, have the same id '{cases[-1].id}'. Make each unique.")
    return Suite(path.stem, VERSION, mix_targets(cases), table=path)


def write_cases(suite: Suite, folder: Path) -> Path:
    """Write `cases.csv`, the inputs and any credits, but no ground truth or notes. Returns the table's path."""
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
    write_credits(suite.chosen, folder)
    return table


def _case(row: dict[str, str], folder: Path, place: str, notes_in: Callable[[Path], _Annotation]) -> Case:
    if empty := [name for name in REQUIRED if not row.get(name)]:
        raise UserError(f"{place}, has no {empty[0]}. Fill it in, or delete the row.")
    check_file_name(row["id"], f"{place}: the id")
    if (voices := as_label(row.get("polyphonic", "").lower())) and voices not in _ANSWERS:
        raise UserError(f"{place}: polyphonic is '{voices}'. Write yes or no, or leave it empty.")
    notes, overlapping, flaw = notes_in(_located(row["notes"], folder)) if row.get("notes") else (None, None, None)
    polyphonic = _ANSWERS[voices] if voices else overlapping
    content, reference = (Recorded(_located(row[role], folder)) for role in ("content", "reference"))
    truth = Recorded(_located(row["truth"], folder)) if row.get("truth") else None
    target, source = (canonical_name(row.get(role, "")) or None for role in ("target", "source"))
    label = unicodedata.normalize("NFC", row["id"])
    return Case(label, content, reference, content.recording, target, source, truth, notes, polyphonic, flaw)


def _notes_or_flaw(path: Path) -> _Annotation:
    try:
        notes = read_notes(path)
    except UserError as error:
        return None, None, str(error)
    return notes, is_polyphonic(notes), None


def _located(cell: str, folder: Path) -> Path:
    """The path as written if it exists, or else as a table made on Windows or macOS may have meant it."""
    slashed = re.sub(r"\\+", "/", cell)
    spellings = [cell, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD"))]
    return next((folder / name for name in spellings if os.path.exists(folder / name)), folder / cell)  # noqa: PTH110  (never raises)
