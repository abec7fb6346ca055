"""Rendering partials into a power spectrogram. `powers` and their fractional `bins` are (batch, frames, ...)."""

import torch
from torch import Tensor
from torch.nn.functional import conv2d, embedding, pad

_FRACTIONS, _SKIRT_BINS = 32, 12


def lobes(powers: Tensor, bins: Tensor, count: int, window_share: float = 1.0) -> Tensor:
    """A power spectrogram, (batch, frames, count), with each partial as the main lobe of a stationary sinusoid.

    The lobe is that of a Hann window whose length is the fraction `window_share` of the FFT size.
    """
    taps = torch.arange(4, device=bins.device)
    fractions = (torch.arange(_FRACTIONS, device=bins.device)[:, None] + 0.5) / _FRACTIONS
    distance = (taps - 1 - fractions) * window_share
    shapes = (distance.sinc() + (distance - 1).sinc() / 2 + (distance + 1).sinc() / 2).square()
    bins = bins.flatten(2).clamp_max(count - 1)
    drawn = powers.flatten(2)[..., None] * embedding((bins.frac() * _FRACTIONS).long(), shapes)
    places = (bins.long()[..., None] + taps).flatten(2)
    return powers.new_zeros(*bins.shape[:2], count + 3).scatter_add(2, places, drawn.flatten(2))[..., 1:-2]


def skirts(powers: Tensor, bins: Tensor, count: int) -> Tensor:
    """The spectral leakage, (batch, frames, count), of partials that start, stop or waver within the window."""
    batch, frames = bins.shape[:2]
    nearest = (bins.flatten(2) + 0.5).long().clamp_max_(count - 1)
    lines = powers.new_zeros(batch, frames, count).scatter_add(2, nearest, powers.flatten(2))
    offsets = torch.arange(-_SKIRT_BINS, _SKIRT_BINS + 1, device=bins.device)
    kernel = ((1 + (offsets / 2) ** 2) ** -1.5).expand(frames, 1, 1, -1)
    spread = conv2d(pad(lines, (_SKIRT_BINS, _SKIRT_BINS))[:, :, None], kernel, groups=frames)[:, :, 0]
    return spread.relu()  # a GPU may convolve by FFT, whose rounding would leave negative powers


def power_of(levels: Tensor) -> Tensor:
    """Powers from natural logarithms of magnitudes, clamped at 25 dB above a note at the working level."""
    return (2 * levels.clamp(-14, 7)).exp()


def band_positions(count: int, bands: int, device: torch.device) -> Tensor:
    """The fractional band, from 0 to `bands` - 1, of each of `count` bins: linear below bin 32, logarithmic above."""
    warped = (torch.arange(count, device=device) / 32).log1p()
    return warped / warped[-1] * (bands - 1)


def band_weights(count: int, bands: int, device: torch.device) -> Tensor:
    """Triangular filters, shaped (bands, count), that sum to 1 in every bin."""
    return (1 - (band_positions(count, bands, device) - torch.arange(bands, device=device)[:, None]).abs()).relu()
