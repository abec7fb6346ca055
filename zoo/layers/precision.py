"""Sums that half precision would spoil."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch


@contextmanager
def full_precision() -> Iterator[None]:
    """Mixed precision is off within. Both devices are named, as a tensor's own may be `meta`, which has no autocast."""
    with torch.autocast("cpu", enabled=False), torch.autocast("cuda", enabled=False):
        yield
