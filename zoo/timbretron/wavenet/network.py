"""The WaveNet itself. Time runs in the order of generation."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from timbrekit.spectra.torchaudio_import import torchaudio

LEVELS, TAPS = 256, 3


# The WaveNet's dilated causal convolution, for training and teacher forcing.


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


def levels_of(audio: Tensor) -> Tensor:
    """Quantise audio to 8-bit mu-law levels, from 0 to 255."""
    return torchaudio.functional.mu_law_encoding(audio.clamp(-1, 1), LEVELS)


def audio_of(levels: Tensor) -> Tensor:
    return torchaudio.functional.mu_law_decoding(levels, LEVELS)


def as_input(levels: Tensor) -> Tensor:
    return levels * (2 / (LEVELS - 1)) - 1


class Network(nn.Module):
    """Each causal convolution is a linear layer over its concatenated taps, oldest first, as the samplers use it.

    Args:
        bins: Number of frequency bins in the conditioning spectrogram.
        width: Number of residual and skip channels.
        layers: Number of gated, dilated convolutional layers.
        cycle: Number of layers in a dilation cycle. The dilation doubles at each layer, then restarts at 1.
    """

    def __init__(self, bins: int, width: int, layers: int, cycle: int) -> None:
        super().__init__()
        self.width, self.dilations = width, [2 ** (number % cycle) for number in range(layers)]
        self.first = nn.Linear(TAPS, width)
        self.conditioner = nn.Linear(bins, layers * 2 * width, bias=False)
        self.dilated = nn.ModuleList(nn.Linear(TAPS * width, 2 * width) for _ in range(layers))
        self.outgoing = nn.ModuleList(nn.Linear(width, 2 * width) for _ in range(layers))  # residual, then skip
        self.hidden, self.last = nn.Linear(width, width), nn.Linear(width, LEVELS)

    @property
    def receptive_field(self) -> int:
        return TAPS + (TAPS - 1) * sum(self.dilations)

    def forward(self, levels: Tensor, frames: Tensor, frame_of: Tensor) -> Tensor:
        """Logits for each of `levels`, (batch, samples), from those before it.

        `frames` is (batch, frames, bins), and `frame_of` says which of them conditions each sample.
        """
        maps = self.first(pad(as_input(levels), (TAPS, -1)).unfold(1, TAPS, 1).transpose(0, 1).contiguous())
        skips = torch.zeros_like(maps)
        by_layer = self.condition(frames).permute(2, 1, 0, 3).contiguous()
        layers = zip(self.dilations, self.dilated, self.outgoing, by_layer.unbind(), strict=True)
        for dilation, dilated, outgoing, conditioning in layers:
            added = (conditioning + dilated.get_parameter("bias").to(conditioning.dtype)).index_select(0, frame_of)
            gated = gate(add_convolution(added, maps, dilated.get_parameter("weight"), dilation))
            onward, skip = outgoing(gated).chunk(2, dim=-1)
            maps, skips = maps + onward, skips + skip
        return self.head(skips.transpose(0, 1).contiguous())

    def condition(self, frames: Tensor) -> Tensor:
        """The conditioning that each frame adds before each layer's gate: (batch, frames, layers, 2 * width)."""
        return self.conditioner(frames).unflatten(-1, (len(self.dilations), -1))

    def head(self, skips: Tensor) -> Tensor:
        return self.last(self.hidden(skips.relu()).relu()).float()


def gate(values: Tensor) -> Tensor:
    signal, opening = values.chunk(2, dim=-1)
    # On a CPU, these functions are several times slower on rows that are not a whole number of vector registers long.
    return signal.contiguous().tanh() * opening.contiguous().sigmoid()
