"""Running entries on a suite: case by case, so that each case's inputs are analysed once for all of them."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

from benchmarks.context import Contexts
from benchmarks.entries import Entry, Oracle
from benchmarks.hearing import Hearing
from benchmarks.journal import Done, Journal
from benchmarks.provenance import provenance, scorer, toolchain
from benchmarks.result import Result, SuiteStamp
from benchmarks.rows import Row, Status
from benchmarks.standings import ORACLE
from benchmarks.suites.case import Case, Suite
from datamodules.cache import CacheError
from timbrekit.audio import read_audio, write_audio
from timbrekit.errors import UserError, first_line
from timbrekit.files import check_file_name, check_writable, refuse_to_overwrite
from timbrekit.hashing import digest, file_digest
from timbrekit.progress import progress

log = logging.getLogger(__name__)


def run_suite(suite: Suite, entries: Sequence[Entry], out: Path, seed: int = 0) -> list[Result]:
    """Write `out/<suite>/<entry>.json`, and the outputs under `out/<suite>/<entry>/`. The oracle joins if it can."""
    _check_names(entries)
    check_file_name(suite.name, "the suite's name")
    entries = [*entries, *([Oracle()] if any(case.truth for case in suite.chosen) else [])]
    runs = [_Run(entry, Journal(out / suite.name / entry.name), digest(scorer(), suite.identity)) for entry in entries]
    written = [run.journal.audio_of(case.id) for run in runs for case in suite.chosen]
    written += [run.result_path for run in runs]
    refuse_to_overwrite(written, [*suite.paths, *(path for entry in entries for path in entry.inputs)])
    for run in runs:
        check_writable(run.result_path)
        run.entry.prepare(suite.chosen)
    contexts = Contexts(suite)
    for case in progress(suite.chosen, suite.name, "case"):
        listen = cache(partial(_listen, case, contexts))
        for run in runs:
            run.rows.append(run.row(case, listen))
    return [run.finish(suite, seed) for run in runs]


@dataclass
class _Run:
    """One entry's part of the run."""

    entry: Entry
    journal: Journal
    scored_by: str
    rows: list[Row] = field(default_factory=list)
    finished: list[Done] = field(default_factory=list)

    @property
    def result_path(self) -> Path:
        return self.journal.folder.with_name(f"{self.entry.name}.json")

    def row(self, case: Case, listen: Callable[[], Hearing | str]) -> Row:
        if reason := self.entry.refusal(case):
            return self._without_output(case, "skipped", reason)
        made_from = digest(toolchain(), self.entry.identity(case), case.identity)
        done = self.journal.find(case.id, made_from)
        if done is None or done.scored_by != self.scored_by:
            hearing, path = listen(), self.journal.audio_of(case.id)
            if isinstance(hearing, str):
                return self._without_output(case, "skipped", hearing)
            try:
                started = time.perf_counter()
                output = read_audio(path) if done else hearing.conformed(self.entry.answer(hearing))
                seconds = done.seconds if done else time.perf_counter() - started
            except Exception as error:  # whatever one entry does on one case, the run goes on
                log.debug("the traceback of %s on %s", self.entry.name, case.id, exc_info=True)
                log.warning("%s failed on %s: %s", self.entry.name, case.id, first_line(error))
                return self._without_output(case, "failed", first_line(error))
            write_audio(path, output)
            row = Row(case.id, "ok", hearing.figures(output), None, case.source, case.target, hearing.landmarks)
            done = Done(row, made_from, file_digest(path), self.scored_by, seconds, output.seconds)
            self.journal.add(done)
        self.finished.append(done)
        return done.row

    def finish(self, suite: Suite, seed: int) -> Result:
        timing = {
            key: round(sum(getattr(done, key) for done in self.finished), 3) for key in ("seconds", "audio_seconds")
        }
        result = Result(
            SuiteStamp(suite.name, suite.version, suite.fingerprint),
            self.entry.stamp(suite),
            {**provenance(seed), "suite_cases": len(suite.cases), **self.entry.provenance, "timing": timing},
            tuple(self.rows),
        )
        result.write(self.result_path)
        self.journal.tidy()
        return result

    def _without_output(self, case: Case, status: Status, reason: str) -> Row:
        self.journal.drop(case.id)
        return Row(case.id, status, reason=reason, source=case.source, target=case.target)


def _listen(case: Case, contexts: Contexts) -> Hearing | str:
    """The case loaded, or why no entry can have it."""
    try:
        return Hearing(case, contexts)
    except UserError as error:
        if isinstance(error, CacheError):
            raise
        log.warning("every entry skips %s: %s", case.id, error)
        return str(error)


def _check_names(entries: Sequence[Entry]) -> None:
    if not entries:
        raise UserError("nothing is entered. Name a method with --methods, or give --entry or --outputs.")
    taken = {ORACLE}
    for entry in entries:
        check_file_name(entry.name, "the entry's name")
        if entry.name.casefold() in taken:
            raise UserError(f"the entry name '{entry.name}' is taken. Give each entry a name of its own.")
        taken.add(entry.name.casefold())
