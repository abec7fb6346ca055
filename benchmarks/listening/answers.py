"""Files of answers, from the test's page or from Mechanical Turk, however a spreadsheet has saved them since."""

import logging
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from benchmarks.listening.key import Key, Trial
from benchmarks.reporting.listening import KINDS
from timbrekit.errors import UserError
from timbrekit.io.tables import number_in, read_rows
from timbrekit.io.text import one_line

log = logging.getLogger(__name__)
COLUMNS = ("test", "listener", "trial", "question", "answer")
FOLDER = "answers"  # in a test's folder, where `listen serve` stores them
_SUFFIXES = (".csv", ".tsv", ".txt")


@dataclass(frozen=True)
class Answer:
    """One listener's answer to one question. `value` is in lower case: one of the question's choices, or free text."""

    listener: str
    trial: Trial
    question: str
    value: str


def read_answers(key: Key, files: Iterable[Path]) -> list[Answer]:
    """A bad file or row is skipped with a warning. A repeated answer, as in two downloads, counts once."""
    trials = {trial.id: trial for trial in key.trials}
    found: dict[tuple[str, str, str], Answer] = {}
    faults, changed = [], 0
    for path in files:
        try:
            rows = list(_rows(path))
        except UserError as error:
            faults.append(str(error))
            continue
        if not rows:
            faults.append(f"{path} holds no answer.")
        bad = []
        for line, row in rows:
            try:
                answer = checked_answer(row, key.id, trials)
            except ValueError as error:
                bad.append(f"line {line} {error}")
                continue
            place = (answer.listener, answer.trial.id, answer.question)
            changed += found.get(place, answer) != answer
            found[place] = answer
        if bad:
            faults.append(f"{path}: {len(bad)} of {len(rows)} answers cannot be used; {bad[0]}.")
    if not found:
        raise UserError(f"no answer could be read. {faults[0] if faults else 'No file was given.'}")
    for fault in faults:
        log.warning("%s The rest is read.", fault)
    if changed:
        log.warning("%d times a listener answered one question in two ways. The one read last counts.", changed)
    return [found[place] for place in sorted(found)]


def answer_files(places: Iterable[Path]) -> list[Path]:
    files = []
    for place in places:
        if not place.exists():
            raise UserError(f"there is no file or folder {place}. Check the path.")
        inside = (path for path in place.glob("[!.]*") if path.suffix.lower() in _SUFFIXES)
        files += sorted(inside, key=lambda path: path.stem) if place.is_dir() else [place]  # "x" before "x (1)"
    return files


def _rows(path: Path) -> Iterator[tuple[int, Mapping[str, str]]]:
    header: list[str] = []
    for line, cells in read_rows(path):
        names = [cell.casefold() for cell in cells]
        if set(COLUMNS) <= set(names) or {"workerid", "input.test"} <= set(names):
            header = names  # a title may stand above it, and files may have been joined
        elif header:
            row = dict(zip(header, cells, strict=False))
            yield from ((line, one) for one in (_from_turk(row) if "input.test" in header else [row]))
    if not header:
        raise UserError(f"{path} needs the columns {', '.join(COLUMNS)}, or those of Mechanical Turk's results.")


def _from_turk(row: Mapping[str, str]) -> Iterator[dict[str, str]]:
    """An assignment in Mechanical Turk's file of results, as rows of the page's file. A rejected one gives none."""
    if row.get("assignmentstatus", "").casefold() == "rejected":
        return
    for column, answer in row.items():
        if found := re.fullmatch(r"answer\.q(\d+)_(\w+)", column):
            given = (row.get(name, "") for name in ("input.test", "workerid", f"input.trial_{found[1]}"))
            yield dict(zip(COLUMNS, (*given, found[2], answer), strict=True))


def tidied(cell: str) -> str:
    """The cell in lower case on one line, with full-width letters made plain."""
    return one_line(unicodedata.normalize("NFKC", cell).casefold())


def checked_answer(row: Mapping[str, str], test_id: str, trials: Mapping[str, Trial]) -> Answer:
    """A row's answer. The message of the `ValueError` for a bad row follows a subject, as in "line 3 has no trial"."""
    test, listener, trial, asked, value = cells = [tidied(row.get(name, "")) for name in COLUMNS]
    if not all(cells):
        raise ValueError(f"has no {COLUMNS[cells.index('')]}")
    if test != test_id:
        raise ValueError(f"is of the test {test[:40]!r}, and this one is {test_id!r}")
    if trial not in trials:
        raise ValueError(f"names the unknown trial {trial[:40]!r}")
    question = next((one for one in KINDS[trials[trial].kind].questions if one.key == asked), None)
    if question is None:
        raise ValueError(f"names the question {asked[:40]!r}, which that trial does not ask")
    if question.choices and value not in question.choices:
        with suppress(ValueError):
            value = f"{number_in(value):g}"  # 4,0 for 4
        if value not in question.choices:
            raise ValueError(f"answers {value[:40]!r}, which is not one of: {', '.join(question.choices)}")
    return Answer(listener, trials[trial], asked, value)
