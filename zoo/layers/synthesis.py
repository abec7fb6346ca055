"""Differentiable synthesisers. Controls are (batch, frames, ...) with frame `i` at sample `i * hop`."""

import math

import torch
from torch import Tensor
from torch.fft import irfft, rfft
from torch.nn.functional import conv2d, embedding, fold, pad

_AT_ONCE = 2**21  # values of one clip's sinusoids in a block, which bounds the memory of a long clip
_PHASE_BITS = 38  # of a cycle, which leaves room to count 30 million cycles
_FRACTIONS, _SKIRT_BINS = 32, 12


def harmonics(f0_hz: Tensor, amplitudes: Tensor, hop: int, sample_rate: int) -> Tensor:
    """Additive synthesis of (batch, frames * hop) samples from `f0_hz` and `amplitudes`, (batch, frames, harmonics)."""
    ramp = torch.arange(hop, device=f0_hz.device) / hop
    hz = torch.lerp(f0_hz[..., None], _next_frame(f0_hz)[..., None], ramp)
    cycles = phase_cycles(hz.flatten(1), sample_rate).view_as(hz)
    numbers = torch.arange(1, amplitudes.shape[-1] + 1, device=f0_hz.device)
    # Mixing with this frame's and the next frame's amplitudes, then cross-fading, avoids upsampling the amplitudes.
    weights, frames = (
        torch.stack([amplitudes, _next_frame(amplitudes)], dim=-2),
        max(_AT_ONCE // hop // len(numbers), 1),
    )
    blocks = zip(weights.split(frames, 1), cycles.split(frames, 1), strict=True)
    mixes = torch.cat([some @ (phase[..., None] * (2 * math.pi * numbers)).sin_().mT for some, phase in blocks], dim=1)
    return torch.lerp(mixes[..., 0, :], mixes[..., 1, :], torch.sin(math.pi / 2 * ramp).square()).flatten(1)


def phase_cycles(hz: Tensor, sample_rate: int) -> Tensor:
    """The phase, in cycles from 0 to 1, of an oscillator whose frequency is `hz` at each sample of the last axis.

    It is summed in 64-bit integers. A sum in float32 drifts audibly after a few seconds, Apple's GPUs have no float64,
    and CUDA's cumulative sum of either is not deterministic.
    """
    advances = ((hz.detach().float() * 2**20).round().long() * round(2**42 / sample_rate)) >> (62 - _PHASE_BITS)
    cycles = (advances.cumsum(-1) & (2**_PHASE_BITS - 1)).float() / 2**_PHASE_BITS
    return cycles + (hz - hz.detach()).cumsum(-1) / sample_rate if hz.requires_grad else cycles


def filtered_noise(magnitudes: Tensor, hop: int, generator: torch.Generator | None = None) -> Tensor:
    """Uniform noise, (batch, frames * hop), filtered in each frame by `magnitudes`, which span 0 Hz to Nyquist."""
    batch, frames, bands = magnitudes.shape
    taps = 2 * (bands - 1)
    response = irfft(magnitudes).roll(taps // 2, -1) * torch.hann_window(taps, device=magnitudes.device)
    noise = (2 * torch.rand(batch, frames, hop, generator=generator) - 1).to(magnitudes.device)
    blocks = convolve(noise, response, hop + taps)
    summed = fold(blocks.mT, (1, frames * hop + taps), (1, hop + taps), stride=(1, hop)).flatten(1)
    delay = min(taps // 2 + hop // 2, taps)  # the filter's delay, plus half a block to centre each on its frame
    return summed[:, delay : delay + frames * hop]


def convolve(signal: Tensor, response: Tensor, length: int) -> Tensor:
    """The first `length` samples of the convolution along the last axis."""
    size = 2 ** math.ceil(math.log2(max(length, signal.shape[-1] + response.shape[-1] - 1)))
    return irfft(rfft(signal, size) * rfft(response, size), size)[..., :length]


def _next_frame(controls: Tensor) -> Tensor:
    return torch.cat([controls[:, 1:], controls[:, -1:]], dim=1)


class Reverb(torch.nn.Module):
    """Convolution reverb with a trainable impulse response, added to the dry signal."""

    def __init__(self, taps: int) -> None:
        super().__init__()
        self.response = torch.nn.Parameter(1e-6 * torch.randn(taps))

    def forward(self, dry: Tensor) -> Tensor:
        return dry + convolve(dry, pad(self.response[1 : dry.shape[-1]], (1, 0)), dry.shape[-1])


# Rendering partials into a power spectrogram. `powers` and their fractional `bins` are (batch, frames, ...).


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
