"""The decoder: from pitch and loudness to the synthesiser's controls."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from zoo.layers.basic import GRU
from zoo.layers.pitch_range import pitch_features


@dataclass(frozen=True)
class Controls:
    """(batch, frames, harmonics) amplitudes and (batch, frames, bands) noise magnitudes."""

    harmonics: Tensor
    noise: Tensor


class Decoder(nn.Module):
    """Maps f0 and loudness to the synthesisers' controls. `pitch_waves` adds a positional encoding of the pitch."""

    def __init__(self, width: int, harmonics: int, noise_bands: int, sample_rate: int, pitch_waves: int = 0) -> None:
        super().__init__()
        self.sizes, self.pitch_waves, self.nyquist = [1, harmonics, noise_bands], pitch_waves, sample_rate / 2
        self.pitch_stack = _stack(1 + 2 * pitch_waves, width)
        self.loudness_stack = _stack(1, width)
        self.gru = GRU(2 * width, width, batch_first=True)
        self.output_stack = _stack(3 * width, width)
        self.head = nn.Linear(width, sum(self.sizes))

    def forward(self, f0_hz: Tensor, loudness_db: Tensor) -> Controls:
        pitch = self.pitch_stack(pitch_features(f0_hz, self.pitch_waves))
        loudness = self.loudness_stack(loudness_db[..., None] / 120 + 1)
        hidden, _ = self.gru(torch.cat([pitch, loudness], dim=-1))
        logits = self.head(self.output_stack(torch.cat([pitch, loudness, hidden], dim=-1))).float()
        amplitude, distribution, noise = logits.split(self.sizes, dim=-1)
        partials_hz = f0_hz[..., None] * torch.arange(1, self.sizes[1] + 1, device=f0_hz.device)
        return self.controls(amplitude, exp_sigmoid(distribution) * (partials_hz < self.nyquist), noise, partials_hz)

    def controls(
        self, amplitude: Tensor, harmonic_distribution: Tensor, noise: Tensor, partials_hz: Tensor
    ) -> Controls:
        """From the logits of the amplitude and the noise, and the harmonic distribution before it is normalised."""
        total = harmonic_distribution.sum(-1, keepdim=True).clamp_min(1e-7)
        return Controls(exp_sigmoid(amplitude) * harmonic_distribution / total, exp_sigmoid(noise - 5))


def _stack(inputs: int, width: int) -> nn.Sequential:
    layers = [
        (nn.Linear(size, width), nn.LayerNorm(width, eps=1e-3), nn.LeakyReLU(0.2)) for size in (inputs, width, width)
    ]
    return nn.Sequential(*(part for layer in layers for part in layer))


def exp_sigmoid(logits: Tensor) -> Tensor:
    return 2 * torch.sigmoid(logits) ** math.log(10) + 1e-7
