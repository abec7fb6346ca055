"""Taking one measurement so that no other disturbs it, and its record. It imports little, since that counts too."""

import re
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

from benchmarks.reporting.caveats import NETWORK_NOTE, with_networks
from timbrekit.io.tables import text_table

Value = TypeVar("Value")


@dataclass(frozen=True)
class MethodSpeed:
    """One method's speed and memory.

    Args:
        name: Name of the method.
        realtime_factor: Real-time factor of a transfer: seconds of audio per second of computing, so higher is faster.
        peak_mb: Peak memory of the whole process, in MB.
        transcription_realtime_factor: Real-time factor of `transcribe`, or None if the method does not transcribe.
        network: Whose network the method has: `published`, `adapted`, `ours` or `baseline`.
    """

    name: str
    realtime_factor: float
    peak_mb: float
    transcription_realtime_factor: float | None = None
    network: str | None = None


@dataclass(frozen=True)
class Comparison:
    """One job, timed in our implementation and in the plain one that a user would otherwise write.

    `plain_way` names the plain implementation, and `answers` says how well the two outputs agree.
    """

    name: str
    job: str
    plain_way: str
    seconds: float
    plain_seconds: float
    answers: str

    @property
    def speedup(self) -> float:
        return self.plain_seconds / self.seconds


@dataclass(frozen=True)
class BatchSpeed:
    """The time that one data worker takes to make a training batch from cached tracks.

    Args:
        name: Name of the config.
        audio_seconds: The batch size times the length of a crop, in seconds.
        seconds: Median time of a batch, in seconds.
    """

    name: str
    audio_seconds: float
    seconds: float


@dataclass(frozen=True)
class Speeds:
    audio_seconds: float
    methods: list[MethodSpeed]
    comparisons: list[Comparison]
    batches: list[BatchSpeed] = field(default_factory=list)

    def as_stored(self) -> dict[str, Any]:
        return {
            "audio_seconds": self.audio_seconds,
            "methods": [vars(one) for one in self.methods],
            "comparisons": [vars(one) | {"speedup": one.speedup} for one in self.comparisons],
            "batches": [vars(one) for one in self.batches],
        }

    def tables(self) -> str:
        methods = [
            (f"method, on {self.audio_seconds:g} s", "real-time factor", "peak MB", "transcription real-time factor")
        ]
        for one in self.methods:
            notes = one.transcription_realtime_factor
            methods.append(
                (one.name, f"{one.realtime_factor:,.1f}", f"{one.peak_mb:,.0f}", f"{notes:.0f}" if notes else "-")
            )
        jobs = [("name", "job", "plain implementation", "ours, ms", "plain, ms", "times faster", "agreement")]
        for job in self.comparisons:
            times = (f"{1000 * job.seconds:,.1f}", f"{1000 * job.plain_seconds:,.0f}", f"{job.speedup:.1f}")
            jobs.append((job.name, job.job, job.plain_way, *times, job.answers))
        networks = {one.name: one.network for one in self.methods}
        parts = [text_table(with_networks(methods, networks)), NETWORK_NOTE] if self.methods else []
        batches = [("config", "seconds of audio in a batch", "one worker's time for it, ms")]
        batches += [(one.name, f"{one.audio_seconds:g}", f"{1000 * one.seconds:,.1f}") for one in self.batches]
        return "\n\n".join([*parts, *(text_table(table) for table in (jobs, batches) if len(table) > 1)])


def alone(measure: Callable[..., Value], *arguments: Any) -> Value:
    """Call `measure` in a process of its own, so that the peak memory is that measurement's alone."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def peak_mb() -> float:
    """Peak resident memory in MB of this process, plus that of its largest worker."""
    own, worker = (resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    with suppress(OSError):  # on Linux, a process's own ru_maxrss starts from its parent's size
        own = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text("utf-8"))[0])
    return (own + worker) * (1 if sys.platform == "darwin" else 1024) / 1e6


def timed(work: Callable[[], Value]) -> tuple[float, Value]:
    """The seconds that one call takes, and its result."""
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def seconds_of(work: Callable[[], object], repeats: int = 3) -> float:
    """The median seconds of `repeats` calls, after a warm-up call that imports, compiles and fills caches."""
    work()
    return median_seconds(work, repeats)


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    return median(timed(work)[0] for _ in range(repeats))
