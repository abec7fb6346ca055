"""What `timbrezoo speed` reports."""

from dataclasses import dataclass
from typing import Any

from timbrekit.io.tables import text_table


@dataclass(frozen=True)
class MethodSpeed:
    """Seconds of audio for each second of work, the whole process's memory, and the first figure for `transcribe`."""

    name: str
    realtime_factor: float
    peak_mb: float
    transcription_realtime_factor: float | None = None


@dataclass(frozen=True)
class Comparison:
    """One job, done by us and by what a user would otherwise write. `answers` says how the two results compare."""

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
class Speeds:
    audio_seconds: float
    methods: list[MethodSpeed]
    comparisons: list[Comparison]

    def as_stored(self) -> dict[str, Any]:
        return {
            "audio_seconds": self.audio_seconds,
            "methods": [vars(one) for one in self.methods],
            "comparisons": [vars(one) | {"speedup": one.speedup} for one in self.comparisons],
        }

    def tables(self) -> str:
        methods = [(f"method, on {self.audio_seconds:g} s", "times real time", "peak MB", "to notes, times real time")]
        for one in self.methods:
            notes = one.transcription_realtime_factor
            methods.append(
                (one.name, f"{one.realtime_factor:,.1f}", f"{one.peak_mb:,.0f}", f"{notes:.0f}" if notes else "-")
            )
        jobs = [("name", "job", "the plain way", "ours, ms", "plain, ms", "times faster", "the answers")]
        for job in self.comparisons:
            times = (f"{1000 * job.seconds:,.1f}", f"{1000 * job.plain_seconds:,.0f}", f"{job.speedup:.1f}")
            jobs.append((job.name, job.job, job.plain_way, *times, job.answers))
        return "\n\n".join(text_table(rows) for rows in (methods, jobs) if len(rows) > 1)
