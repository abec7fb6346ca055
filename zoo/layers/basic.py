"""Plain layers, in the forms that are safe in mixed precision."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from timbrekit.spectra.precision import full_precision


def dense(*sizes: int) -> nn.Sequential:
    """Linear layers through the given `sizes`, with a SiLU between each two."""
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(sizes):
        layers += [nn.SiLU(), nn.Linear(inputs, outputs)]
    return nn.Sequential(*layers[1:])


# A dilated 2-D convolution that is safe to train in mixed precision on a CPU.


class DilatedConv2d(nn.Conv2d):
    """`nn.Conv2d`, with the same parameters and results.

    On a processor with bfloat16 instructions, torch 2.13's gradient for a dilated kernel is NaN, or crashes the
    process, for a channels-last input at some widths, such as 24. The channels-first layout is not affected.
    """

    def forward(self, input: Tensor) -> Tensor:
        affected = max(self.dilation) > 1 and input.is_cpu and torch.is_autocast_enabled("cpu")
        return super().forward(input.contiguous() if affected else input)


# Recurrent layers that stay out of mixed precision.


class GRU(nn.GRU):
    """A GRU that runs in the precision of its weights.

    Under autocast cuDNN would run it in float16, even when bfloat16 was asked for. `bf16-mixed` does not scale the
    loss, so small gradients would then vanish.
    """

    def forward(self, input: Tensor, hx: Tensor | None = None) -> tuple[Tensor, Tensor]:  # type: ignore[override]
        dtype = self.get_parameter("weight_hh_l0").dtype
        with full_precision():
            return super().forward(input.to(dtype), None if hx is None else hx.to(dtype))
