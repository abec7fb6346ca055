"""Taking one measurement so that no other disturbs it."""

import re
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

Value = TypeVar("Value")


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
