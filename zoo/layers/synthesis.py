"""Differentiable synthesisers. Controls are (batch, frames, ...) with frame `i` at sample `i * hop`."""

import math

import torch
from torch import Tensor
from torch.fft import irfft, rfft
from torch.nn.functional import fold, pad

_AT_ONCE = 2**21  # values of one clip's sinusoids in a block, which bounds the memory of a long clip
_PHASE_BITS = 38  # of a cycle, which leaves room to count 30 million cycles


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
