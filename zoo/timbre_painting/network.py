"""The cascade of four generators, their discriminators, and the perceptual loss."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn.functional import l1_loss, pad
from torch.nn.utils import parametrize
from torch.nn.utils.parametrizations import weight_norm

from timbrekit.pitch.crepe import WINDOW, feature_maps, standardised
from zoo.timbre_painting.signals import RATES, read_curve, rescale, sample_places, sine

_STRETCHES = (2, 2, 2, 4)  # their product is the samples in a conditioning frame
_PIECE = 8192  # samples. A CPU synthesises a long clip faster in pieces that stay in its cache
_SINE_NOISE = 0.003


# One scale's generator and discriminator. Every convolution has weight normalisation.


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


# The cascade of four generators, from f0 and loudness to audio.


@dataclass(frozen=True)
class Controls:
    """The control signals for a batch of clips to synthesise.

    Args:
        samples: Length of the output, in samples at 16 kHz. It is a multiple of `scales.BLOCK`.
        f0_hz: Fundamental frequency in Hz, shaped (batch, frames), with frame `i` at sample `i * hop`.
        loudness_db: Loudness in dB, in the same frames as `f0_hz`.
        conditioning: For each scale, the normalised loudness in each of its frames.
        voiced: Voicing mask in the same frames as `f0_hz`, 0 where the excitation is silent. None masks nothing.
    """

    samples: int
    f0_hz: Tensor
    loudness_db: Tensor
    conditioning: Sequence[Tensor]
    voiced: Tensor | None = None


class Painter(nn.Module):
    """One generator for each scale. `signals` and `curves` are the numbers of each one's inputs and conditioning."""

    sharp = False  # whether scales are resampled by longer filters than the paper's

    def __init__(
        self, hop: int, width: int, conditioning: int, layers: int, cycle: int, signals: int = 1, curves: int = 1
    ) -> None:
        super().__init__()
        self.hop = hop
        self.generators = nn.ModuleList(Generator(signals, curves, width, conditioning, layers, cycle) for _ in RATES)

    def forward(self, controls: Controls, last: int) -> Tensor:
        """The output of scale `last`, at its own rate. Only that scale's generator gets a gradient."""
        noise = None if self.training else torch.Generator().manual_seed(0)
        sound = self.voiced(sine(controls.f0_hz, self.hop, 0), controls, 0)
        if self.training:
            sound = sound + _SINE_NOISE * torch.randn_like(sound)
        with torch.no_grad():
            for scale in range(last):
                sound = rescale(self.paint(sound, controls, scale, noise), scale, scale + 1, self.sharp)
        return self.paint(sound, controls, last, noise)

    def paint(self, sound: Tensor, controls: Controls, scale: int, noise: torch.Generator | None) -> Tensor:
        return self.generators[scale](sound[:, None], controls.conditioning[scale][:, None])

    def highest_hz(self, rate: int) -> float:
        """The pitch that the excitation cannot reach, for output at `rate`. Only the first scale gets the sine."""
        return RATES[0] / 2

    def voiced(self, wave: Tensor, controls: Controls, scale: int) -> Tensor:
        positions = sample_places(controls.samples, scale, wave.device)
        wave = pad(wave, (0, len(positions) - wave.shape[-1]))
        return wave if controls.voiced is None else wave * read_curve(controls.voiced, self.hop, positions)


# The perceptual loss: the distance between two sounds' activations in CREPE's fifth layer.


def crepe_distance(output: Tensor, target: Tensor, hop: int, drawn: int | None = None) -> Tensor:
    """The L1 distance between the activations of two (batch, samples) at 16 kHz, in frames `hop` samples apart.

    It uses CREPE tiny, because torchcrepe lacks the paper's CREPE small. With `drawn`, it is an unbiased estimate from
    that many random frames.
    """
    made, wanted = (
        pad(audio, (0, max(WINDOW - audio.shape[-1], 0))).unfold(-1, WINDOW, hop).flatten(0, 1)
        for audio in (output, target)
    )
    if drawn is not None:
        chosen = torch.randperm(len(made), device=made.device)[:drawn]
        made, wanted = made[chosen], wanted[chosen]
    return l1_loss(_features(made), _features(wanted.detach()))


def _features(frames: Tensor) -> Tensor:
    return feature_maps(standardised(frames), "tiny", layers=5).float()
