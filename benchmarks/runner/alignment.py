"""`--align`: a first pass makes every output and measures its lag, so that each entry gets one latency.

The outputs of that pass are kept uncut, under `<entry>/unaligned/`, with a progress log of their own.
"""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache, partial
from pathlib import Path

from benchmarks.entries.base import Entry
from benchmarks.metrics.clip import ORDINARY_OFFSET
from benchmarks.metrics.timing import LONGEST_LAG_MS
from benchmarks.records.row import Row
from benchmarks.runner.distributed import ProcessGroup
from benchmarks.runner.progress_log import CaseRecord, ProgressLog
from benchmarks.runner.provenance import output_hash, scorer_hash
from benchmarks.scoring.case_scorer import CaseScorer
from benchmarks.scoring.latency import aligned, lag_of, latency_to_remove
from benchmarks.suites.case import Case, Suite
from timbrekit.audio import Audio, as_written, read_audio, write_audio
from timbrekit.errors import UserError, first_line
from timbrekit.hashing import file_digest
from timbrekit.level import match_level, without_offset

log = logging.getLogger(__name__)
UNALIGNED = "unaligned"


@dataclass(frozen=True)
class Alignment:
    """One entry's latency in milliseconds, and the first pass's record of each case that it entered, by id."""

    latency_ms: float
    records: Mapping[str, CaseRecord]
    progress_log: ProgressLog

    def identity(self, case: Case) -> object:
        record = self.records[case.id]
        return self.latency_ms, record.made_from, record.output

    def predict(self, scorer: CaseScorer) -> Audio:
        """The first pass's output, without the latency. Raises `UserError` if that pass failed the case."""
        if (row := self.records[scorer.case.id].row).status != "ok":
            raise UserError(row.reason)
        return aligned(read_audio(self.progress_log.audio_of(row.id)), self.latency_ms, scorer)


def find_alignments(suite: Suite, entries: Sequence[Entry], folder: Path, group: ProcessGroup) -> list[Alignment]:
    """Each entry's alignment, which is the same on every rank. A rank stores the outputs of its own shard."""
    logs = [ProgressLog(folder / entry.name / UNALIGNED, group.rank) for entry in entries]
    own = []
    for case in group.work_through(suite.chosen, f"{suite.name}, finding latencies"):
        load_case = cache(partial(CaseScorer, case))
        own += [
            [place, asdict(_first_pass(entry, logs[place], case, load_case))]
            for place, entry in enumerate(entries)
            if not entry.skip_reason(case)
        ]
    gathered, found = group.gather(own), []
    for place, entry in enumerate(entries):
        records = [CaseRecord.of(stored) for owner, stored in gathered if owner == place]
        lags = [record.row.metrics["lag_ms"] for record in records if record.row.status == "ok"]
        latency = latency_to_remove(entry.name, lags, warn=group.rank == 0 and bool(lags))
        found.append(Alignment(latency, {record.row.id: record for record in records}, logs[place]))
    return found


def _first_pass(entry: Entry, progress_log: ProgressLog, case: Case, load_case: Callable[[], CaseScorer]) -> CaseRecord:
    made_from, path = output_hash(entry, case), progress_log.audio_of(case.id)
    record = progress_log.find(case.id, made_from, scorer_hash())
    if record and record.scored_by == scorer_hash():
        return record
    try:
        scorer, started = load_case(), time.perf_counter()
        output = read_audio(path) if record else _as_stored(entry.predict(scorer), scorer)
        seconds = record.seconds if record else time.perf_counter() - started
        row = Row(case.id, "ok", {"lag_ms": lag_of(output, scorer)})
    except Exception as error:  # the second pass reports it, and tells a bad case from a bad output
        log.debug("the traceback of %s on %s", entry.name, case.id, exc_info=True)
        progress_log.drop(case.id)
        return CaseRecord(Row(case.id, "failed", reason=first_line(error)))
    write_audio(path, output)
    record = CaseRecord(row, made_from, file_digest(path), scorer_hash(), seconds, output.seconds)
    progress_log.add(record)
    return record


def _as_stored(output: Audio, scorer: CaseScorer) -> Audio:
    scorer.check(output, tail_seconds=LONGEST_LAG_MS / 1000)
    samples = match_level(without_offset(output.samples, ORDINARY_OFFSET), scorer.content.samples)
    return Audio(as_written(samples), output.sample_rate)
