"""Taking one measurement so that no other disturbs it."""

import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median
from typing import Any, TypeVar

Figure = TypeVar("Figure")


def alone(measure: Callable[..., Figure], *arguments: Any) -> Figure:
    """In a process of its own, so that the memory is that measurement's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def peak_mb() -> float:
    """Of this process, plus its largest worker. Linux counts in kB."""
    return sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)) / 1000


def seconds_of(work: Callable[[], object], repeats: int = 3) -> float:
    """The median, after one run that imports, compiles and fills caches."""
    taken = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        work()
        taken.append(time.perf_counter() - started)
    return median(taken[1:])
