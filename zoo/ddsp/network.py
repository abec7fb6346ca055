"""The decoder: from pitch and loudness to the synthesiser's controls."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from timbrekit.spectra.loudness import a_weighting_db
from zoo.layers.pitch_range import pitch_features
from zoo.layers.recurrent import GRU

UNITY_GAIN_DB = -10.0  # the loudness at which a model that follows it plays its controls as they are
_KNEE_HZ = 300.0  # the body's points are evenly spaced in Hz below this, and in octaves above
_BODY_RATE = 4.0  # so that a resonance is learned within a few hundred steps


@dataclass(frozen=True)
class Controls:
    """(batch, frames, harmonics) amplitudes and (batch, frames, bands) noise magnitudes."""

    harmonics: Tensor
    noise: Tensor


class Decoder(nn.Module):
    """Maps f0 and loudness to the synthesisers' controls. `DDSP` documents the arguments."""

    def __init__(
        self,
        width: int,
        harmonics: int,
        noise_bands: int,
        pitch_waves: int,
        sample_rate: int,
        body_points: int = 0,
        exact_loudness: bool = False,
    ) -> None:
        super().__init__()
        self.body, self.exact_loudness = Body(body_points, sample_rate) if body_points else None, exact_loudness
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
        amplitude, weights, noise = logits.split(self.sizes, dim=-1)
        partials = f0_hz[..., None] * torch.arange(1, self.sizes[1] + 1, device=f0_hz.device)
        weights = _positive(weights) * (partials < self.nyquist)
        if self.body is not None:
            weights = weights * self.body(partials)
        if self.exact_loudness:  # the noise can start louder, since it cannot take the harmonics' place
            power = (weights.square() * 10 ** (a_weighting_db(partials) / 10)).sum(-1, keepdim=True) / 2
            return Controls(weights * 10 ** (UNITY_GAIN_DB / 20) / (power + 1e-20).sqrt(), _positive(noise - 2))
        return Controls(
            _positive(amplitude) * weights / weights.sum(-1, keepdim=True).clamp_min(1e-7), _positive(noise - 5)
        )


class Body(nn.Module):
    """The resonances of an instrument's body: a trainable gain at each frequency, whatever the note.

    Under vibrato, each harmonic moves over a slope of its own, and so swells and fades apart from the others.
    """

    def __init__(self, points: int, sample_rate: int) -> None:
        super().__init__()
        self.levels, self.top = nn.Parameter(torch.zeros(points + 1)), math.log1p(sample_rate / 2 / _KNEE_HZ)

    def forward(self, hz: Tensor) -> Tensor:
        place = ((hz / _KNEE_HZ).log1p() / self.top).clamp_max(0.9999) * (len(self.levels) - 1)
        below, above = (self.levels.index_select(0, place.long().flatten() + step).view_as(place) for step in (0, 1))
        return (_BODY_RATE * torch.lerp(below, above, place.frac())).exp()


def _stack(inputs: int, width: int) -> nn.Sequential:
    layers = [
        (nn.Linear(size, width), nn.LayerNorm(width, eps=1e-3), nn.LeakyReLU(0.2)) for size in (inputs, width, width)
    ]
    return nn.Sequential(*(part for layer in layers for part in layer))


def _positive(logits: Tensor) -> Tensor:
    return 2 * torch.sigmoid(logits) ** math.log(10) + 1e-7
