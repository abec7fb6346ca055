"""Disabling mixed precision for sums that half precision would spoil."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch

_DEVICE_TYPES = ("cpu", "cuda", "mps", "xpu", "privateuseone")


@contextmanager
def full_precision() -> Iterator[None]:
    """Disable autocast on every kind of device that has it on. A tensor's own may be `meta`, which has no autocast."""
    with ExitStack() as stack:
        for kind in filter(torch.is_autocast_enabled, _DEVICE_TYPES):
            torch.set_autocast_enabled(kind, False)
            stack.callback(torch.set_autocast_enabled, kind, True)
        yield
