"""Choosing the entries and cases of a test, and reading their audio."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyloudnorm

from benchmarks.listening.key import Judged
from benchmarks.records.result import OUTPUT, Result
from benchmarks.records.row import Row
from benchmarks.reporting.caveats import unhostable_cases
from benchmarks.reporting.collection import Group
from benchmarks.reporting.listening import QUESTIONS
from benchmarks.reporting.ranking import ORACLE, rank
from benchmarks.suites.case import mix_targets
from timbrekit.audio import Audio, fit_length, read_audio
from timbrekit.errors import UserError, unknown_name
from timbrekit.hashing import generator, seed_from
from timbrekit.level import at_working_level, most_sounding_start

SAMPLE_RATE = 16_000  # the metrics use no higher rate, and nor do most methods
LONGEST_SECONDS = 10
LOUDNESS = -23.0  # LUFS
_PEAK = 0.98
_FADE = 160  # samples
_SHORTEST_MEASURED = SAMPLE_RATE // 2  # BS.1770 needs a block of 0.4 s
log = logging.getLogger(__name__)
MOST_OUTPUTS = 2000
_PROXIES = [question.proxy for question in QUESTIONS.values() if question.proxy]


# The clips of a test, made so that only their sound tells them apart: one rate, one loudness, one format.


def excerpt(audio: Audio, start: float = 0.0) -> np.ndarray:
    """Up to `LONGEST_SECONDS` from `start` seconds on, at `SAMPLE_RATE`, faded so that neither end clicks."""
    first, rate = round(start * audio.sample_rate), audio.sample_rate
    samples = fit_length(audio.samples[first:], min(max(1, len(audio.samples) - first), LONGEST_SECONDS * rate))
    samples = Audio(samples - samples.mean(), rate).at(SAMPLE_RATE)
    places = np.arange(len(samples))
    return (samples * np.minimum(1, np.minimum(places, places[::-1]) / _FADE)).astype(np.float32)


def noise(length: int) -> np.ndarray:
    """Steady pink noise: no instrument, and no tune."""
    spectrum = np.fft.rfft(generator("anchor").normal(size=length))
    hertz = np.maximum(np.fft.rfftfreq(length, 1 / SAMPLE_RATE), 100)
    return excerpt(Audio(np.fft.irfft(spectrum / np.sqrt(hertz), length).astype(np.float32), SAMPLE_RATE))


def equally_loud(clips: Mapping[str, np.ndarray]) -> dict[str, Audio]:
    """Normalise the clips to `LOUDNESS` by ITU-R BS.1770, then turn all down equally if any would clip."""
    matched = {name: _at_loudness(samples) for name, samples in clips.items()}
    over = max(1.0, *(float(np.abs(samples).max()) / _PEAK for samples in matched.values()))
    return {name: Audio((samples / over).astype(np.float32), SAMPLE_RATE) for name, samples in matched.items()}


def _at_loudness(samples: np.ndarray) -> np.ndarray:
    samples = at_working_level(samples, SAMPLE_RATE)  # the standard's gate would take a quiet recording for silence
    measured = np.resize(samples, max(len(samples), _SHORTEST_MEASURED)).astype(np.float64)
    found = pyloudnorm.Meter(SAMPLE_RATE).integrated_loudness(measured)
    return samples * 10 ** ((LOUDNESS - found) / 20) if np.isfinite(found) else samples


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
