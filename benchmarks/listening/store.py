"""The answers that `listen serve` has received: one CSV file for each listener, which `listen read` reads."""

from collections.abc import Mapping
from pathlib import Path

from benchmarks.listening.answers import COLUMNS, checked_answer, tidied
from benchmarks.listening.key import Key
from benchmarks.reporting.listening_questions import KINDS
from timbrekit.errors import UserError
from timbrekit.hashing import digest
from timbrekit.io.limits import MAX_ANSWER_LENGTH, MAX_LISTENER_ID_LENGTH, MAX_LISTENERS
from timbrekit.io.tables import read_rows, write_rows
from timbrekit.io.text import one_line

Given = Mapping[tuple[str, str], str]  # answers, by trial and question


class AnswerStore:
    """Keeps nothing in memory but the key, so a server that is killed loses no answer that it has acknowledged."""

    def __init__(self, key: Key, folder: Path) -> None:
        self.key, self.folder = key, folder
        self.trials = {trial.id: trial for trial in key.trials}

    def add(self, listener: str, given: Given) -> list[str]:
        """Store the answers, each in place of any earlier one. Returns the trials that this listener has completed.

        Raises `ValueError`, and stores nothing, if the id or an answer is not valid. Raises `UserError` if the
        listener's file cannot be read or written.
        """
        if len(listener) > MAX_LISTENER_ID_LENGTH or not tidied(listener):
            raise ValueError(f"a listener's id needs 1 to {MAX_LISTENER_ID_LENGTH} characters")
        given = {place: answer for place, answer in given.items() if tidied(answer)}  # a blank is no answer yet
        for (trial, question), answer in given.items():
            self._check(listener, trial, question, answer)
        path = self.folder / f"listener-{digest(tidied(listener))[:24]}.csv"  # an id is never part of a path
        before = self._read(path)
        after = {**before, **{place: one_line(answer) for place, answer in given.items()}}
        if after != before:
            if not before and sum(1 for _ in self.folder.glob("listener-*.csv")) >= MAX_LISTENERS:
                raise ValueError(f"this test has reached its limit of {MAX_LISTENERS:,} listeners")
            rows = [[self.key.id, one_line(listener), *place, answer] for place, answer in after.items()]
            write_rows(path, [COLUMNS, *rows], quote_all=True)
        begun = {trial for trial, _ in after} & self.trials.keys()
        return sorted(one for one in begun if all((one, asked) in after for asked in self._questions(one)))

    def _questions(self, trial: str) -> list[str]:
        return [question.key for question in KINDS[self.trials[trial].kind].questions]

    def _check(self, listener: str, trial: str, question: str, answer: str) -> None:
        if len(answer) > MAX_ANSWER_LENGTH:
            raise ValueError(f"an answer is past the limit of {MAX_ANSWER_LENGTH} characters")
        if trial not in self.trials or question not in self._questions(trial):
            raise ValueError("an answer is to a question that this test does not ask")
        row = dict(zip(COLUMNS, (self.key.id, listener, trial, question, answer), strict=True))
        try:
            checked_answer(row, self.key.id, self.trials)
        except ValueError as error:
            raise ValueError(f"a row {error}") from error

    def _read(self, path: Path) -> Given:
        rows = [cells for _, cells in read_rows(path)] if path.exists() else [list(COLUMNS)]
        if rows[:1] != [list(COLUMNS)] or any(len(row) != len(COLUMNS) or row[0] != self.key.id for row in rows[1:]):
            raise UserError(f"{path} is not as this test's server wrote it, and is left alone. Move it elsewhere.")
        return {(trial, question): answer for _, _, trial, question, answer in rows[1:]}
