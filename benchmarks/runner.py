"""Running entries on a suite: case by case, so that each case's inputs are analysed once for all of them."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cache, partial
from pathlib import Path

from benchmarks.context import Contexts
from benchmarks.entries import Entry, Oracle
from benchmarks.hearing import Hearing
from benchmarks.journal import Done, Journal
from benchmarks.provenance import provenance, scorer, toolchain
from benchmarks.result import Result, SuiteStamp
from benchmarks.roll_scoring import with_roll_figures
from benchmarks.rows import HASH_LENGTH, Row, Status
from benchmarks.standings import ORACLE
from benchmarks.stored_sounds import INPUTS, OUTPUT, ROLES, StoredSounds
from benchmarks.suites.case import Case, Suite
from benchmarks.team import Team
from datamodules.cache import CacheError
from timbrekit.audio import read_audio, write_audio
from timbrekit.errors import UserError, first_line
from timbrekit.files import check_file_name, check_writable, refuse_to_overwrite
from timbrekit.hashing import digest, file_digest
from timbrekit.progress import progress

log = logging.getLogger(__name__)


def run_suite(
    suite: Suite, entries: Sequence[Entry], out: Path, seed: int = 0, team: Team | None = None
) -> list[Result]:
    """Write `out/<suite>/<entry>.json`, and the outputs under `out/<suite>/<entry>/`. The oracle joins if it can.

    Every rank of the team returns the whole results, and rank zero writes them.
    """
    team, folder = team or Team(1, 1), out / suite.name
    _check_names(entries)
    entries = [*entries, *([Oracle()] if any(case.truth for case in suite.chosen) else [])]
    _check_files(suite, entries, folder)
    for entry in entries:
        entry.prepare(suite.chosen)
    with team.at_work():
        runs = [
            _Run(entry, Journal(folder / entry.name, team.rank), digest(scorer(), suite.identity)) for entry in entries
        ]
        contexts, own, records = Contexts(suite), team.share(suite.chosen), []
        label = suite.name if team.size == 1 else f"{suite.name}, 1 of {team.size} processes"
        for case in progress(own, label, "case") if team.rank == 0 else own:
            listen = cache(partial(_listen, case, contexts))
            records.append([case.identity, [asdict(run.case(case, listen)) for run in runs]])
        by_case = dict(team.gather(records))
    if by_case.keys() != {case.identity for case in suite.chosen}:
        raise UserError("the processes did not see the same suite. Give every node the same files and flags.")
    results = []
    for place, run in enumerate(runs):
        finished = [Done.of(by_case[case.identity][place]) for case in suite.chosen]
        results.append(_result(suite, run.entry, finished, seed, team))
        if team.rank == 0:
            results[-1].write(folder / f"{run.entry.name}.json")
            run.journal.tidy(finished)
    return results


@dataclass(frozen=True)
class _Run:
    """One entry's part of the run."""

    entry: Entry
    journal: Journal
    scored_by: str

    def case(self, case: Case, listen: Callable[[], Hearing | str]) -> Done:
        if reason := self.entry.refusal(case):
            return self._without_output(case, "skipped", reason)
        made_from = digest(toolchain(), self.entry.identity(case), case.identity)
        done = self.journal.find(case.id, made_from, self.scored_by)
        stored = StoredSounds(self.journal.folder.parent, self.entry.name)
        if done and done.scored_by == self.scored_by and stored.has_inputs(done.row):
            return done
        hearing, path = listen(), self.journal.audio_of(case.id)
        if isinstance(hearing, str):
            return self._without_output(case, "skipped", hearing)
        try:
            started = time.perf_counter()
            output = read_audio(path) if done else hearing.conformed(self.entry.answer(hearing))
            seconds = done.seconds if done else time.perf_counter() - started
            notated = self.entry.notes(hearing)
        except Exception as error:  # whatever one entry does on one case, the run goes on
            log.debug("the traceback of %s on %s", self.entry.name, case.id, exc_info=True)
            log.warning("%s failed on %s: %s", self.entry.name, case.id, first_line(error))
            return self._without_output(case, "failed", first_line(error))
        write_audio(path, output)
        written, inputs = file_digest(path), (hearing.content, hearing.reference, hearing.truth)
        sounds = {OUTPUT: written[:HASH_LENGTH], **stored.keep_inputs(dict(zip(ROLES, inputs, strict=True)))}
        figures = hearing.figures(output)
        row = Row(case.id, "ok", figures, None, case.source, case.target, hearing.landmarks, sounds=sounds)
        done = Done(
            with_roll_figures(row, notated, hearing), made_from, written, self.scored_by, seconds, output.seconds
        )
        self.journal.add(done)
        return done

    def _without_output(self, case: Case, status: Status, reason: str) -> Done:
        self.journal.drop(case.id)
        return Done(Row(case.id, status, reason=reason, source=case.source, target=case.target))


def _result(suite: Suite, entry: Entry, finished: Sequence[Done], seed: int, team: Team) -> Result:
    timing = {key: round(sum(getattr(done, key) for done in finished), 3) for key in ("seconds", "audio_seconds")}
    facts = {**provenance(seed), "processes": team.size, "suite_cases": len(suite.cases), **entry.provenance}
    stamp = SuiteStamp(suite.name, suite.version, suite.fingerprint)
    return Result(stamp, entry.stamp(suite), {**facts, "timing": timing}, tuple(done.row for done in finished))


def _listen(case: Case, contexts: Contexts) -> Hearing | str:
    """The case loaded, or why no entry can have it."""
    try:
        return Hearing(case, contexts)
    except CacheError:
        raise
    except UserError as error:
        log.warning("every entry skips %s: %s", case.id, error)
        return str(error)


def _check_names(entries: Sequence[Entry]) -> None:
    if not entries:
        raise UserError("nothing is entered. Name a method with --methods, or give --entry or --outputs.")
    taken = {ORACLE, INPUTS}
    for entry in entries:
        check_file_name(entry.name, "the entry's name")
        if entry.name.casefold() in taken:
            raise UserError(f"the entry name '{entry.name}' is taken. Give each entry a name of its own.")
        taken.add(entry.name.casefold())


def _check_files(suite: Suite, entries: Sequence[Entry], folder: Path) -> None:
    check_file_name(suite.name, "the suite's name")
    results = [folder / f"{entry.name}.json" for entry in entries]
    outputs = [folder / entry.name / f"{case.id}.wav" for entry in entries for case in suite.chosen]
    refuse_to_overwrite([*results, *outputs], [*suite.paths, *(path for entry in entries for path in entry.inputs)])
    for path in results:
        check_writable(path)
