"""One scale's generator and discriminator. Every convolution has weight normalisation."""

from typing import cast

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize
from torch.nn.utils.parametrizations import weight_norm

_STRETCHES = (2, 2, 2, 4)  # their product is the samples in a conditioning frame
_PIECE = 8192  # samples. A CPU synthesises a long clip faster in pieces that stay in its cache


class Generator(nn.Module):
    """A non-causal WaveNet that maps input waveforms and conditioning curves to one waveform.

    Args:
        signals: Number of input waveforms.
        curves: Number of conditioning curves. With more than one, the encoder has an activation between its two layers.
        width: Number of residual and skip channels.
        conditioning: Number of channels into which the curves are encoded.
        layers: Number of residual layers.
        cycle: Number of layers in a dilation cycle. The dilation doubles at each layer, then restarts at 1.
    """

    def __init__(self, signals: int, curves: int, width: int, conditioning: int, layers: int, cycle: int) -> None:
        super().__init__()
        hidden = conditioning if curves == 1 else 4 * conditioning
        self.encoder = nn.Sequential(
            _convolution(curves, hidden),
            nn.Identity() if curves == 1 else nn.SiLU(),
            _convolution(hidden, conditioning, bias=False),
            *(_Stretch(factor) for factor in _STRETCHES),
        )
        self.first = _convolution(signals, width)
        self.layers = nn.ModuleList(_Layer(width, conditioning, 2 ** (number % cycle)) for number in range(layers))
        self.reach = sum(2 ** (number % cycle) for number in range(layers))  # receptive field each way, in samples
        self.head = nn.Sequential(nn.ReLU(), _convolution(width, width), nn.ReLU(), _convolution(width, 1))

    def forward(self, signals: Tensor, curves: Tensor) -> Tensor:
        """(batch, samples) from (batch, signals, samples) and (batch, curves, samples / 32)."""
        conditioning, samples = self.encoder(curves), signals.shape[-1]
        if torch.is_grad_enabled() or not signals.is_cpu:
            return self._stack(signals, conditioning)
        pieces, length = [], max(_PIECE, 16 * self.reach)
        stack = self._stack if torch.is_autocast_enabled("cpu") else self._stack_in_place
        with parametrize.cached():
            for start in range(0, samples, length):
                window = slice(max(start - self.reach, 0), start + length + self.reach)
                piece = stack(signals[..., window], conditioning[..., window])
                pieces.append(piece[:, start - window.start :][:, :length])
        return torch.cat(pieces, dim=1)

    def _stack(self, signals: Tensor, conditioning: Tensor) -> Tensor:
        maps = self.first(signals)
        skips = torch.zeros_like(maps)
        for layer in self.layers:
            maps, skip = layer(maps, conditioning)
            skips += skip
        return self.head(skips * len(self.layers) ** -0.5)[:, 0].float()

    def _stack_in_place(self, signals: Tensor, conditioning: Tensor) -> Tensor:
        """What `_stack` gives, with no gradient, in about three fifths of a CPU's time."""
        maps = self.first(signals)
        skips = torch.zeros_like(maps)
        for clip in zip(maps, skips, conditioning, strict=True):
            for layer in self.layers:
                cast(_Layer, layer).update(*clip)
        return self.head(skips.mul_(len(self.layers) ** -0.5))[:, 0]


class Discriminator(nn.Module):
    """A score for each sample of (batch, samples)."""

    def __init__(self, width: int, layers: int) -> None:
        super().__init__()
        self.layers = nn.Sequential()
        for number in range(layers - 1):
            self.layers.extend([_convolution(width if number else 1, width, 3, max(number, 1)), nn.LeakyReLU(0.2)])
        self.layers.append(_convolution(width, 1, 3))

    def forward(self, audio: Tensor) -> Tensor:
        return self.layers(audio[:, None])[:, 0]


class _Layer(nn.Module):
    def __init__(self, width: int, conditioning: int, dilation: int) -> None:
        super().__init__()
        self.dilated = _convolution(width, 2 * width, 3, dilation)
        self.conditioned = _convolution(conditioning, 2 * width, bias=False)
        self.onward, self.skip = _convolution(width, width), _convolution(width, width)

    def forward(self, maps: Tensor, conditioning: Tensor) -> tuple[Tensor, Tensor]:
        # The two convolutions as one matrix product, which takes a CPU half the time.
        (dilation,), samples = self.dilated.dilation, maps.shape[-1]
        padded = nn.functional.pad(maps, (dilation, dilation))
        taps = torch.cat([*(padded.narrow(2, tap * dilation, samples) for tap in range(3)), conditioning], dim=1)
        weight = torch.cat([self.dilated.weight.mT.flatten(1), self.conditioned.weight[..., 0]], dim=1)
        signal, gate = torch.baddbmm(_bias(self.dilated), weight.expand(len(taps), -1, -1), taps).chunk(2, dim=1)
        gated = signal.tanh() * gate.sigmoid()
        return self.onward(gated).add_(maps).mul_(0.5**0.5), self.skip(gated)

    def update(self, maps: Tensor, skips: Tensor, conditioning: Tensor) -> None:
        """`forward` for one clip, without copies: it overwrites `maps`, and adds its second output to `skips`."""
        (dilation,), (before, now, after) = self.dilated.dilation, self.dilated.weight.permute(2, 0, 1).contiguous()
        sums = torch.addmm(_bias(self.dilated), self.conditioned.weight[..., 0], conditioning).addmm_(now, maps)
        sums[:, dilation:].addmm_(before, maps[:, :-dilation])
        sums[:, :-dilation].addmm_(after, maps[:, dilation:])
        signal, gate = sums.chunk(2)
        signal.mul_(2)  # tanh(x) is 2 sigmoid(2x) - 1, and torch's sigmoid is several times faster than its tanh
        sums.sigmoid_()
        half = signal.sub_(0.5).mul_(gate)
        maps.add_(_bias(self.onward)).addmm_(self.onward.weight[..., 0], half, beta=0.5**0.5, alpha=2**0.5)
        skips.add_(_bias(self.skip)).addmm_(self.skip.weight[..., 0], half, alpha=2)


class _Stretch(nn.Module):
    """Upsamples by repeating each frame, then smooths with one filter for all channels, at first a moving average."""

    def __init__(self, factor: int) -> None:
        super().__init__()
        self.factor = factor
        smoother = nn.Conv1d(1, 1, 2 * factor + 1, bias=False)
        nn.init.constant_(smoother.weight, 1 / (2 * factor + 1))
        self.smoother = weight_norm(smoother)

    def forward(self, maps: Tensor) -> Tensor:
        # The same sums at the lower rate: each of a frame's repeats is a mix of that frame and its two neighbours.
        taps = torch.arange(-self.factor, self.factor + 1, device=maps.device)
        sources = (torch.arange(self.factor, device=maps.device)[:, None] + taps) // self.factor
        weights = (sources[..., None] == torch.arange(-1, 2, device=maps.device)) * self.smoother.weight.view(-1, 1)
        return (nn.functional.pad(maps, (1, 1)).unfold(-1, 3, 1) @ weights.sum(1).T).flatten(2)


def _bias(layer: nn.Conv1d) -> Tensor:
    assert layer.bias is not None
    return layer.bias[:, None]


def _convolution(inputs: int, outputs: int, kernel: int = 1, dilation: int = 1, bias: bool = True) -> nn.Conv1d:
    layer = nn.Conv1d(inputs, outputs, kernel, padding=dilation * (kernel // 2), dilation=dilation, bias=bias)
    nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
    if layer.bias is not None:
        nn.init.zeros_(layer.bias)
    return weight_norm(layer)
