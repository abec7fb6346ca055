"""The one progress bar."""

import sys
from collections.abc import Collection, Iterator
from typing import TypeVar

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

Item = TypeVar("Item")


def progress(items: Collection[Item], label: str, unit: str) -> Iterator[Item]:
    """`items`, with a bar on standard error once they have taken a second. A log file gets a line each 10 s."""
    interval = 0.1 if sys.stderr.isatty() else 10.0
    with logging_redirect_tqdm():
        yield from tqdm(items, label, unit=unit, delay=1, mininterval=interval, maxinterval=60, leave=True)
