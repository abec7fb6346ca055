"""A multi-layer perceptron."""

from itertools import pairwise

from torch import nn


def dense(*sizes: int) -> nn.Sequential:
    """Linear layers through the given `sizes`, with a SiLU between each two."""
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(sizes):
        layers += [nn.SiLU(), nn.Linear(inputs, outputs)]
    return nn.Sequential(*layers[1:])
