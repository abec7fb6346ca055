"""A data loader that counts the time for which its consumer waits."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from torch.utils.data import DataLoader


class TimedLoader(DataLoader[Any]):
    """`waited` is the seconds spent so far on starting the workers and on fetching batches."""

    waited = 0.0

    def __iter__(self) -> Iterator[Any]:  # type: ignore[override]
        with self._waiting():
            return self._timed(super().__iter__())

    def _timed(self, batches: Iterator[Any]) -> Iterator[Any]:
        while True:
            with self._waiting():
                batch = next(batches, None)
            if batch is None:
                return
            yield batch

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.waited += time.perf_counter() - started
