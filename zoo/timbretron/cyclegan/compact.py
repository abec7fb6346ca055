"""A generator and a critic that train in minutes on a CPU. Both take (batch, bins, frames)."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, interpolate, leaky_relu, pad

from zoo.layers.dilated import DilatedConv2d
from zoo.timbretron.spectrogram import FrontEnd, Moments

_CELL = (4, 2)  # the bins and frames that share a gain. In the CQT, a semitone by 32 ms
_BELOW, _ABOVE = 48, 36  # receptive field in cells. In the CQT it reaches from a 16th harmonic to its fundamental
_OVERTONES = 32


class FilterGenerator(nn.Module):
    """Predicts two smooth gain masks instead of a spectrogram: one for the input, and one for its overtones.

    It starts near the identity and cannot move a partial, so it need not learn to keep the notes.
    """

    overtones: Tensor

    def __init__(self, front_end: FrontEnd, width: int, blocks: int) -> None:
        super().__init__()
        self.front_end = front_end
        self.register_buffer("overtones", overtone_matrix(front_end.hz), persistent=False)
        self.survey = nn.Linear(_BELOW + 1 + _ABOVE, width)
        self.places = nn.Parameter(0.3 * torch.randn(-(-front_end.bins // _CELL[0]), width))
        self.blocks = nn.Sequential(*(_Block(width, 2 ** (number % 3)) for number in range(blocks)))
        self.gains = nn.Conv2d(width, 2, 1)
        for tensor in self.gains.parameters():
            nn.init.zeros_(tensor)

    def forward(self, spectrogram: Tensor, source: Moments, target: Moments) -> Tensor:
        bins, frames = spectrogram.shape[1:]
        magnitudes = self.front_end.to_magnitudes(spectrogram)
        cells = avg_pool2d(pad(magnitudes, (0, -frames % _CELL[1], 0, -bins % _CELL[0])), _CELL)
        scaled = 3 * source.scaled(self.front_end.of_magnitudes(cells)).mT
        features = self.survey(pad(scaled, (_BELOW, _ABOVE)).unfold(-1, _BELOW + 1 + _ABOVE, 1)) + self.places
        gains = self.gains(self.blocks(features.permute(0, 3, 1, 2))).mT.float().contiguous()
        gains = (6 * (gains / 6).tanh()).exp()
        kept, added = interpolate(gains, scale_factor=_CELL, mode="bilinear")[..., :bins, :frames].unbind(1)
        return self.front_end.of_magnitudes(kept * magnitudes + 0.05 * added * (self.overtones @ magnitudes))


class ColumnCritic(nn.Module):
    """A score for every few frames, from all of their bins at once."""

    def __init__(self, width: int, bins: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv1d(bins, width, 2, 2, 1, padding_mode="replicate"),
            nn.LeakyReLU(0.2),
            nn.Conv1d(width, width, 3, 1, 1),
            nn.LeakyReLU(0.2),
            nn.Conv1d(width, width, 3, 2, 1),
            nn.LeakyReLU(0.2),
            nn.Conv1d(width, 1, 1),
            nn.Flatten(),
        )

    def forward(self, scaled: Tensor) -> Tensor:
        return self.layers(scaled)


class _Block(nn.Module):
    """On (batch, width, time, frequency): a cell receives its neighbours in time, and the mean of its whole frame."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.near = DilatedConv2d(width, width, (3, 1), padding=(dilation, 0), dilation=(dilation, 1))
        self.whole = nn.Conv2d(width, width, 1)
        self.out = nn.Conv2d(width, width, 1)

    def forward(self, features: Tensor) -> Tensor:
        active = leaky_relu(features, 0.2)
        return features + self.out(leaky_relu(self.near(active) + self.whole(active.mean(3, keepdim=True)), 0.2))


def overtone_matrix(hz: np.ndarray) -> Tensor:
    """(bins, bins): copies a spectrum to each integer multiple of its frequencies, divided by that multiple."""
    matrix, rows = np.zeros((len(hz), len(hz) + 1)), np.arange(len(hz))
    for multiple in range(2, _OVERTONES + 1):
        positions, reached = np.interp(hz / multiple, hz, rows), hz / multiple >= hz[0]
        matrix[rows, positions.astype(int)] += reached * (1 - positions % 1) / multiple
        matrix[rows, positions.astype(int) + 1] += reached * (positions % 1) / multiple
    return torch.tensor(matrix[:, :-1], dtype=torch.float32)
