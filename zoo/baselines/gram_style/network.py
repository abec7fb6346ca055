"""The frozen random convolution, and the distance between Gram matrices."""

import math

import torch
from torch import Tensor, nn


class RandomFeatures(nn.Module):
    """(bins, frames) to (filters, frames - kernel + 1). The weights follow from a fixed seed, so none are stored."""

    weight: Tensor

    def __init__(self, bins: int, filters: int, kernel: int) -> None:
        super().__init__()
        self.kernel = kernel
        weight = torch.randn(filters, kernel * bins, generator=torch.Generator().manual_seed(0))
        self.register_buffer("weight", weight * math.sqrt(4 / (kernel * (bins + filters))), persistent=False)

    def forward(self, spectrogram: Tensor) -> Tensor:
        # As one matrix product, which a CPU does faster than this very wide convolution.
        patches = spectrogram.T.unfold(0, self.kernel, 1).mT.flatten(1)
        return (patches @ self.weight.T).T.relu()


def gram_distance(features: Tensor, style: Tensor) -> Tensor:
    """The summed squared difference between the Gram matrices, 0.5 F F^T / frames, of `features` and `style`.

    It is computed from three frames-by-frames products, so no filters-by-filters matrix is built.
    """
    features, style = (side / math.sqrt(2 * side.shape[1]) for side in (features, style))
    # The three sums nearly cancel, so they are taken in float64 on the devices that have it. Apple's GPUs do not.
    widest = torch.float64 if features.is_cpu or features.is_cuda else torch.float32
    own, across, theirs = (
        (a.T @ b).to(widest).square().sum() for a, b in ((features, features), (features, style), (style, style))
    )
    return (own - 2 * across + theirs).float()
