"""Where mixed precision does harm: in sums that it would spoil, and on processors that it slows down."""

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


def emulates_bfloat16(device: torch.device) -> bool:
    """Whether this is a CPU without AVX-512's bfloat16 instructions. On x86 it is then far slower than in float32."""
    return device.type == "cpu" and not torch.cpu._is_avx512_bf16_supported()
