"""The frame encoder and the recurrent decoder."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from zoo.layers.recurrent import GRU

_KERNEL, _SLOPE = 13, 0.2
_FRAMES_AT_ONCE = 512  # bounds the memory of a long clip. In training, batch norm needs all frames at once


class FrameEncoder(nn.Module):
    """Strided convolutions that map each frame of `points` values, independently, to `size` features."""

    def __init__(self, points: int, channels: Sequence[int]) -> None:
        super().__init__()
        self.layers = nn.Sequential()
        for inputs, outputs in pairwise([1, *channels]):
            convolution = nn.Conv1d(inputs, outputs, _KERNEL, 2, _KERNEL // 2)
            self.layers.extend([convolution, nn.BatchNorm1d(outputs), nn.LeakyReLU(_SLOPE)])
            points = (points + 1) // 2
        self.size = channels[-1] * points

    def forward(self, frames: Tensor) -> Tensor:
        flat = frames.flatten(0, 1)[:, None]
        parts = flat.split(len(flat) if self.training else _FRAMES_AT_ONCE)
        return torch.cat([self.layers(part) for part in parts]).flatten(1).unflatten(0, frames.shape[:2])


def gain_head(features: int, width: int) -> nn.Module:
    return nn.Sequential(nn.Linear(features, width), nn.LeakyReLU(_SLOPE), nn.Linear(width, 1), nn.Softplus())


class FilterDecoder(nn.Module):
    """Maps latents, (batch, frames, `size`), to a filter for each frame: `values` gains between 0 and ln 2."""

    def __init__(self, size: int, width: int, depth: int, values: int) -> None:
        super().__init__()
        self.before = _block(size, width, depth)
        self.gru = GRU(width, width, batch_first=True)
        self.after = _block(width, width, depth)
        self.head = nn.Linear(width, values)

    def forward(self, vectors: Tensor) -> Tensor:
        return self.head(self.after(self.gru(self.before(vectors))[0])).float().sigmoid().log1p()


def _block(inputs: int, width: int, depth: int) -> nn.Module:
    sizes = pairwise([inputs, *[width] * depth])
    return nn.Sequential(*(layer for pair in sizes for layer in (nn.Linear(*pair), nn.LeakyReLU(_SLOPE))))
