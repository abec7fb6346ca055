"""The WaveNet's dilated causal convolution, for training and teacher forcing."""

from typing import Any

import torch
from torch import Tensor


def add_convolution(total: Tensor, maps: Tensor, weight: Tensor, dilation: int) -> Tensor:
    """Add the causal convolution of `maps` to `total`, in place and in its precision, and return it.

    Time comes first, so that each tap is a contiguous slice. Padding and concatenating the taps, and undoing that in
    the backward pass, would take a sixth of a training step on a CPU.

    Args:
        total: What the result is added to, contiguous and shaped (samples, batch, outputs).
        maps: The input, shaped (samples, batch, channels), with silence before it.
        weight: A linear layer's weight over the concatenated taps, oldest first.
        dilation: Number of samples between two taps.
    """
    taps = weight.to(total.dtype).unflatten(1, (-1, maps.shape[2]))
    return _Convolution.apply(total, maps.to(total.dtype).flatten(0, 1), taps, dilation * maps.shape[1])


class _Convolution(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, total: Tensor, rows: Tensor, taps: Tensor, spacing: int) -> Tensor:
        context.lags = [min(back * spacing, len(rows)) for back in reversed(range(taps.shape[1]))]
        context.save_for_backward(rows, taps)
        context.mark_dirty(total)
        for lag, tap in zip(context.lags, taps.unbind(1), strict=True):
            total.view(len(rows), -1)[lag:].addmm_(rows[: len(rows) - lag], tap.T)
        return total

    @staticmethod
    def backward(context: Any, of_total: Tensor) -> tuple[Tensor, Tensor, Tensor, None]:
        (rows, taps), flat = context.saved_tensors, of_total.flatten(0, 1)
        of_rows = flat @ taps[:, -1]
        for lag, tap in zip(context.lags[:-1], taps.unbind(1), strict=False):
            of_rows[: len(rows) - lag].addmm_(flat[lag:], tap)
        of_taps = torch.stack([flat[lag:].T @ rows[: len(rows) - lag] for lag in context.lags], dim=1)
        return of_total, of_rows, of_taps, None
