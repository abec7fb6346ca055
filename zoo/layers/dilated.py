"""A dilated 2-D convolution that is safe to train in mixed precision on a CPU."""

import torch
from torch import Tensor, nn


class DilatedConv2d(nn.Conv2d):
    """`nn.Conv2d`, with the same parameters and results.

    On a processor with bfloat16 instructions, torch 2.13's gradient for a dilated kernel is NaN, or crashes the
    process, for a channels-last input at some widths, such as 24. The channels-first layout is not affected.
    """

    def forward(self, input: Tensor) -> Tensor:
        affected = max(self.dilation) > 1 and input.is_cpu and torch.is_autocast_enabled("cpu")
        return super().forward(input.contiguous() if affected else input)
