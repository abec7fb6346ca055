"""Choosing the entries and cases of a test, and reading their audio."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.listening.clips import LONGEST_SECONDS, excerpt
from benchmarks.listening.key import Judged
from benchmarks.records.result import Result
from benchmarks.records.row import Row
from benchmarks.records.stored_audio import OUTPUT
from benchmarks.reporting.collection import Group
from benchmarks.reporting.listening_questions import QUESTIONS
from benchmarks.reporting.ranking import ORACLE, rank
from benchmarks.reporting.recordings import unhostable_cases
from benchmarks.suites.case import mix_targets
from timbrekit.audio import Audio, read_audio
from timbrekit.errors import UserError, unknown_name
from timbrekit.hashing import seed_from
from timbrekit.level import most_sounding_start

log = logging.getLogger(__name__)
MOST_OUTPUTS = 2000
_PROXIES = [question.proxy for question in QUESTIONS.values() if question.proxy]


@dataclass(frozen=True)
class Material:
    """One case's excerpts. `outputs` and `judged` are indexed by entry."""

    case: str
    target: str | None
    content: np.ndarray
    reference: np.ndarray
    outputs: dict[str, np.ndarray]
    judged: dict[str, Judged]
    recordings: tuple[str, ...] = ()


def material_of(
    group: Group, names: Sequence[str] | None, count: int, seed: int, private: bool = False
) -> list[Material]:
    """Up to `count` cases on which every entry has an output, drawn by `seed` from each target in turn.

    Only a `private` test gets cases whose terms forbid hosting.
    """
    results = _entries(group, names)
    rows = {result.method.name: {row.id: row for row in result.cases if row.status == "ok"} for result in results}
    shared = [row for row in results[0].cases if all(row.id in own for own in rows.values())]
    if not shared:
        raise UserError(f"there is no case on which all of {', '.join(rows)} have an output. Name fewer in --entries.")
    if not private and (withheld := unhostable_cases(results) & {row.id for row in shared}):
        reason = f"the terms of {len(withheld)} of the {len(shared)} cases forbid hosting their audio"
        if not (shared := [row for row in shared if row.id not in withheld]):
            raise UserError(f"{reason}. Run more cases, or add --private for a test on your own machine.")
        log.info("Since %s, they are not drawn. For a test on your own machine, add --private.", reason)
    for result in results:
        if failed := result.counts["failed"]:
            log.warning("%s failed %d cases, which nobody will hear: that flatters it", result.method.name, failed)
    if min(count, len(shared)) * len(results) > MOST_OUTPUTS:
        raise UserError(f"a test holds up to {MOST_OUTPUTS:,} outputs. Lower --cases, or name fewer --entries.")
    found, faults = [], []
    for row in mix_targets(sorted(shared, key=lambda row: seed_from(seed, row.id))):
        try:
            found.append(_read(group, {name: own[row.id] for name, own in rows.items()}))
        except UserError as error:
            faults.append(str(error))
        if len(found) == count:
            break
    if not found:
        raise UserError(f"{faults[0]} Run the benchmark again, and name the folder that it writes.")
    if faults:
        log.warning("%d cases are skipped. The first: %s", len(faults), faults[0])
    if len(found) < count:
        log.warning("the test has only %d cases", len(found))
    return found


def _entries(group: Group, names: Sequence[str] | None) -> list[Result]:
    by_name = {result.method.name: result for result in group.results}
    if names is None:
        names = [row.name for row in rank(group.results).rows if row.rank or row.name == ORACLE]
        names = [name for name in names if by_name[name].counts["ok"]]
    for name in names:
        if name not in by_name:
            raise unknown_name("entry", name, by_name)
    if not names:
        raise UserError("no entry has an output to hear. Name the results of a benchmark that ran.")
    return [by_name[name] for name in sorted(set(names))]


def _read(group: Group, rows: dict[str, Row]) -> Material:
    def audio(name: str, role: str) -> Audio:
        if (sound := group.sounds[name].find(rows[name], role)) is None:
            raise UserError(f"the {role} that {name} was scored with on {rows[name].id} is not beside its result.")
        return read_audio(sound.path)

    first, row = next(iter(rows.items()))
    content, reference = audio(first, "content"), audio(first, "reference")
    start = _start(content)
    outputs = {name: excerpt(audio(name, OUTPUT), start) for name in rows}
    judged = {
        name: Judged((own.sounds or {})[OUTPUT], own.target, {key: own.metrics.get(key) for key in _PROXIES})
        for name, own in rows.items()
    }
    inputs = excerpt(content, start), excerpt(reference, _start(reference))
    return Material(row.id, row.target, *inputs, outputs, judged, row.recording_names)


def _start(audio: Audio) -> float:
    return most_sounding_start(audio.samples, LONGEST_SECONDS * audio.sample_rate) / audio.sample_rate
