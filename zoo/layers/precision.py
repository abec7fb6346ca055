"""Disabling mixed precision for sums that half precision would spoil."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch


@contextmanager
def full_precision() -> Iterator[None]:
    """Disable autocast. Both devices are named, since a tensor's own may be `meta`, which has no autocast."""
    with torch.autocast("cpu", enabled=False), torch.autocast("cuda", enabled=False):
        yield
