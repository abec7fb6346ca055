"""Reflection padding whose gradient is repeatable. CUDA has no deterministic backward pass for torch's own."""

from typing import Any

import torch
from torch import Tensor


def reflection_padded(values: Tensor, width: int, dims: int = 1) -> Tensor:
    """`values` with `width` more at both ends of its last `dims` axes, mirrored about the end values."""
    return _Reflection.apply(values, width, range(-dims, 0))


class _Reflection(torch.autograd.Function):
    """Autograd's own gradient of these slices would fill and add a whole tensor for each, at several times the cost."""

    @staticmethod
    def forward(context: Any, values: Tensor, width: int, dims: range) -> Tensor:
        context.width, context.dims = width, dims
        for dim in dims:
            before, after = values.narrow(dim, 1, width), values.narrow(dim, -1 - width, width)
            values = torch.cat([before.flip(dim), values, after.flip(dim)], dim)
        return values

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        width = context.width
        for dim in context.dims:
            before, inside, after = gradient.tensor_split([width, gradient.shape[dim] - width], dim)
            gradient = inside.clone()
            gradient.narrow(dim, 1, width).add_(before.flip(dim))
            gradient.narrow(dim, -1 - width, width).add_(after.flip(dim))
        return gradient, None, None
