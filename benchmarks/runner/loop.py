"""Running entries on a suite: case by case, so that each case's inputs are analysed once for all of them."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from pathlib import Path

from benchmarks.entries import Entry, Oracle
from benchmarks.metrics.clip import ORDINARY_OFFSET
from benchmarks.metrics.embeddings import Embedding, load_embedding
from benchmarks.metrics.timing import LONGEST_LAG_MS
from benchmarks.records.aggregation import Distances
from benchmarks.records.bootstrap import shared_recordings
from benchmarks.records.result import INPUTS, OUTPUT, ROLES, Credit, Result, StoredSounds, SuiteStamp
from benchmarks.records.row import HASH_LENGTH, Row, Status
from benchmarks.reporting.ranking import ORACLE
from benchmarks.runner.distributed import ProcessGroup
from benchmarks.runner.progress_log import CaseRecord, ProgressLog, output_hash, provenance, scorer_hash
from benchmarks.scoring.case_scorer import CaseScorer, Contexts, aligned, lag_of, latency_to_remove
from benchmarks.scoring.piano_rolls import with_roll_metrics
from benchmarks.scoring.target_sets import TargetSets, embed_real, packed, real_sounds
from benchmarks.suites.case import Case, Suite, origins, write_credits
from timbrekit.audio import Audio, as_written, read_audio, write_audio
from timbrekit.errors import UserError, first_line
from timbrekit.hashing import digest, file_digest
from timbrekit.io.cache import CacheError
from timbrekit.io.files import check_file_name, check_writable, refuse_to_overwrite
from timbrekit.level import match_level, without_offset

log = logging.getLogger(__name__)
UNALIGNED = "unaligned"


# `--align`: a first pass makes every output and measures its lag, so that each entry gets one latency.
# The outputs of that pass are kept uncut, under `<entry>/unaligned/`, with a progress log of their own.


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


def run_suite(
    suite: Suite,
    entries: Sequence[Entry],
    out: Path,
    seed: int = 0,
    group: ProcessGroup | None = None,
    align: bool = False,
    embedding: Embedding | None = None,
) -> list[Result]:
    """Write `out/<suite>/<entry>.json`, and the outputs under `out/<suite>/<entry>/`.

    The oracle is added if any case has a ground truth. Every rank of the process group returns the complete results,
    and rank zero writes them. `align` takes one latency out of each entry. `embedding` is for `fad` and `kad`, and None
    means the classifier's.
    """
    group, folder = group or ProcessGroup(1, 1), out / suite.name
    _check_names(entries)
    entries = [*entries, *([Oracle()] if any(case.truth for case in suite.chosen) else [])]
    _check_files(suite, entries, folder, align)
    for entry in entries:
        entry.prepare(suite.chosen)
    embedding = embedding or load_embedding()
    scored_by = digest(scorer_hash(), suite.identity, embedding.sha256)
    with group.launched():
        if group.rank == 0:
            write_credits(suite.cases, folder)
        alignments = find_alignments(suite, entries, folder, group) if align else [None for _ in entries]
        runs = [
            _Run(entry, ProgressLog(folder / entry.name, group.rank), scored_by, embedding, alignment)
            for entry, alignment in zip(entries, alignments, strict=True)
        ]
        contexts, records = Contexts(suite), []
        for case in group.work_through(suite.chosen, suite.name):
            load_case = cache(partial(_load_case, case, contexts))
            records.append([case.identity, [asdict(run.case(case, load_case)) for run in runs]])
        by_case = dict(group.gather(records))
        if by_case.keys() != {case.identity for case in suite.chosen}:
            raise UserError("the processes did not see the same suite. Give every node the same files and flags.")
        by_entry = [[CaseRecord.of(by_case[case.identity][at]) for case in suite.chosen] for at in range(len(runs))]
        distances = _distances(suite.chosen, by_entry, embedding, group)
    results = []
    for run, finished, own in zip(runs, by_entry, distances, strict=True):
        latency = run.alignment.latency_ms if run.alignment else None
        results.append(replace(_result(suite, run.entry, finished, seed, group), distances=own, latency_ms=latency))
        if group.rank == 0:
            results[-1].write(folder / f"{run.entry.name}.json")
            run.progress_log.tidy(finished)
            if run.alignment:
                run.alignment.progress_log.tidy(run.alignment.records.values())
    return results


@dataclass(frozen=True)
class _Run:
    """One entry's part of the run."""

    entry: Entry
    progress_log: ProgressLog
    scored_by: str
    embedding: Embedding
    alignment: Alignment | None

    def case(self, case: Case, load_case: Callable[[], CaseScorer | str]) -> CaseRecord:
        if reason := self.entry.skip_reason(case):
            return self._without_output(case, "skipped", reason)
        made_from = digest(self.alignment.identity(case)) if self.alignment else output_hash(self.entry, case)
        record = self.progress_log.find(case.id, made_from, self.scored_by)
        stored = StoredSounds(self.progress_log.folder.parent, self.entry.name)
        if record and record.scored_by == self.scored_by and stored.has_inputs(record.row):
            return record
        scorer, path = load_case(), self.progress_log.audio_of(case.id)
        if isinstance(scorer, str):
            return self._without_output(case, "skipped", scorer)
        try:
            started = time.perf_counter()
            output = read_audio(path) if record else scorer.normalize((self.alignment or self.entry).predict(scorer))
            earlier = self.alignment.records[case.id] if self.alignment else record
            seconds = earlier.seconds if earlier else time.perf_counter() - started
            predicted = self.entry.notes(scorer)
        except Exception as error:  # whatever one entry does on one case, the run goes on
            log.debug("the traceback of %s on %s", self.entry.name, case.id, exc_info=True)
            log.warning("%s failed on %s: %s", self.entry.name, case.id, first_line(error))
            return self._without_output(case, "failed", first_line(error))
        write_audio(path, output)
        written, inputs = file_digest(path), (scorer.content, scorer.reference, scorer.truth)
        sounds = {OUTPUT: written[:HASH_LENGTH], **stored.keep_inputs(dict(zip(ROLES, inputs, strict=True)))}
        metrics = scorer.metrics(output)
        row = Row(case.id, "ok", metrics, None, case.source, case.target, scorer.landmarks, sounds=sounds)
        row, embedded = with_roll_metrics(row, predicted, scorer), packed(scorer.embed(output, self.embedding))
        record = CaseRecord(row, made_from, written, self.scored_by, seconds, output.seconds, embedded)
        self.progress_log.add(record)
        return record

    def _without_output(self, case: Case, status: Status, reason: str) -> CaseRecord:
        self.progress_log.drop(case.id)
        return CaseRecord(Row(case.id, status, reason=reason, source=case.source, target=case.target))


def _distances(
    cases: Sequence[Case], by_entry: Sequence[Sequence[CaseRecord]], embedding: Embedding, group: ProcessGroup
) -> list[Distances]:
    """Each entry's `fad` and `kad`. The ranks share the real clips to embed, and then the entries."""
    sounds = list({name: sound for own in real_sounds(cases).values() for name, sound in own.items()}.values())
    real = dict(group.gather(list(embed_real(group.shard(sounds), embedding).items())))
    sets, own = TargetSets(cases, embedding, real), []
    for place, finished in group.shard(list(enumerate(by_entry))):
        outputs = {record.row.id: record.embedded for record in finished if record.row.status != "skipped"}
        own.append([place, asdict(sets.distances(outputs))])
    return [Distances.of(stored) for _, stored in sorted(group.gather(own))]


def _result(suite: Suite, entry: Entry, finished: Sequence[CaseRecord], seed: int, group: ProcessGroup) -> Result:
    timing = {key: round(sum(getattr(record, key) for record in finished), 3) for key in ("seconds", "audio_seconds")}
    facts = {**provenance(seed), "processes": group.size, "suite_cases": len(suite.cases), **entry.provenance}
    stamp = SuiteStamp(suite.name, suite.version, suite.fingerprint)
    rows = _with_origins([record.row for record in finished], suite.chosen)
    return Result(stamp, entry.stamp(suite), {**facts, "timing": timing}, rows, _credits(suite.chosen))


def _with_origins(rows: Sequence[Row], cases: Sequence[Case]) -> tuple[Row, ...]:
    """The rows, with their credits and, if any two cases share a recording, their recordings."""
    recordings = [
        {role: digest(sound.recording)[:HASH_LENGTH] for role, sound in zip(ROLES, case.sounds[:2], strict=False)}
        for case in cases
    ]
    shared = shared_recordings(own.values() for own in recordings)
    return tuple(
        replace(
            row,
            recordings=own if shared else None,
            credits={role: origin.repository.name for role, origin in origins(case).items()} or None,
        )
        for row, case, own in zip(rows, cases, recordings, strict=True)
    )


def _credits(cases: Sequence[Case]) -> dict[str, Credit]:
    sources = (origin.repository for case in cases for origin in origins(case).values())
    return {one.name: Credit(one.credit, one.terms, one.address, one.hostable) for one in sources}


def _load_case(case: Case, contexts: Contexts) -> CaseScorer | str:
    """The case's scorer, or the reason why every entry must skip the case."""
    try:
        return CaseScorer(case, contexts)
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


def _check_files(suite: Suite, entries: Sequence[Entry], folder: Path, align: bool) -> None:
    check_file_name(suite.name, "the suite's name")
    results = [folder / f"{entry.name}.json" for entry in entries]
    folders = [folder / entry.name / part for entry in entries for part in ("", UNALIGNED)[: 1 + align]]
    outputs = [place / f"{case.id}.wav" for place in folders for case in suite.chosen]
    refuse_to_overwrite([*results, *outputs], [*suite.paths, *(path for entry in entries for path in entry.inputs)])
    for path in results:
        check_writable(path)
