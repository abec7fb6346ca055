"""Spectra of audio shaped (..., samples), as (..., bins, frames). Frame `i` is centred on sample `i * hop`."""

from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn.functional import pad

from timbrekit.spectra.precision import full_precision
from timbrekit.spectra.torchaudio_import import torchaudio

FLOOR_DB = -120.0


# Reflection padding whose gradient is repeatable. CUDA has no deterministic backward pass for torch's own.


def reflection_padded(values: Tensor, width: int, dims: int = 1) -> Tensor:
    """`values` with `width` more at both ends of its last `dims` axes, mirrored about the end values."""
    return _Reflection.apply(values, width, range(-dims, 0))


class _Reflection(torch.autograd.Function):
    """Autograd's own gradient of these slices would fill and add a whole tensor for each, at several times the cost."""

    @staticmethod
    def forward(context: Any, values: Tensor, width: int, dims: range) -> Tensor:
        context.width, context.dims = width, dims
        for dim in dims:
            before, after = values.narrow(dim, 1, width), values.narrow(dim, -1 - width, width)
            values = torch.cat([before.flip(dim), values, after.flip(dim)], dim)
        return values

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        width = context.width
        for dim in context.dims:
            before, inside, after = gradient.tensor_split([width, gradient.shape[dim] - width], dim)
            gradient = inside.clone()
            gradient.narrow(dim, 1, width).add_(before.flip(dim))
            gradient.narrow(dim, -1 - width, width).add_(after.flip(dim))
        return gradient, None, None


def as_tensor(samples: np.ndarray) -> Tensor:
    """A float32 copy, so that read-only arrays are safe to pass."""
    return torch.tensor(np.ascontiguousarray(samples), dtype=torch.float32)


def stft(audio: Tensor, n_fft: int, hop: int, window: Tensor | None = None) -> Tensor:
    """The complex STFT, of 1 + samples // hop frames. Padding is by reflection, or zeros if the clip is too short."""
    window = torch.hann_window(n_fft, device=audio.device) if window is None else window
    return torch.fft.rfft(_centred(audio, n_fft).unfold(-1, n_fft, hop) * window).mT


def istft(spectrum: Tensor, hop: int, length: int, window: Tensor | None = None) -> Tensor:
    n_fft = 2 * (spectrum.shape[-2] - 1)
    window = torch.hann_window(n_fft, device=spectrum.device) if window is None else window
    return torch.istft(spectrum, n_fft, hop, window=window, length=length)


def power_spectrogram(audio: Tensor, n_fft: int, hop: int) -> Tensor:
    """The squared magnitudes of `stft` under a Hann window."""
    return _Power.apply(_centred(audio, n_fft), n_fft, hop).mT


class _Power(torch.autograd.Function):
    """A power spectrogram whose gradient is one inverse real FFT.

    Autograd's own gradient takes a complex FFT and copies, at 1.7 times the cost.
    """

    @staticmethod
    def forward(context: Any, padded: Tensor, n_fft: int, hop: int) -> Tensor:
        window = torch.hann_window(n_fft, device=padded.device, dtype=padded.dtype)
        spectrum = torch.fft.rfft(padded.unfold(-1, n_fft, hop) * window)
        context.save_for_backward(spectrum, window)
        context.shape, context.hop = padded.shape, hop
        return torch.addcmul(spectrum.real.square(), spectrum.imag, spectrum.imag)

    @staticmethod
    @once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        spectrum, window = context.saved_tensors
        weighted = spectrum * gradient
        weighted[..., :: len(window) // 2] *= 2  # the inverse counts every bin twice but the first and the last
        frames = torch.fft.irfft(weighted, len(window), norm="forward").mul_(window)
        return (
            torch.ops.aten.unfold_backward(frames, context.shape, len(context.shape) - 1, len(window), context.hop),
            None,
            None,
        )


def _centred(audio: Tensor, n_fft: int) -> Tensor:
    flat = audio.reshape(-1, audio.shape[-1]).to(torch.promote_types(audio.dtype, torch.float32))
    half = n_fft // 2
    flat = reflection_padded(flat, half) if flat.shape[-1] > half else pad(flat, (half, half))
    return flat.reshape(*audio.shape[:-1], -1)


def griffin_lim(
    start: Tensor, hop: int, length: int, rounds: int = 32, momentum: float = 0.99, window: Tensor | None = None
) -> Tensor:
    """Audio of `length` samples with the STFT magnitudes of `start`, by `rounds` Griffin-Lim iterations.

    A complex `start` gives the initial phases; otherwise they are random, from a fixed seed. torchaudio's version
    cannot start from given phases, and draws its own from the global generator.
    """
    magnitude, spectrum = start.abs(), start
    if not start.is_complex():
        turns = torch.rand(start.shape, generator=torch.Generator().manual_seed(0)).to(start.device)
        spectrum = torch.polar(magnitude, 2 * torch.pi * turns)
    n_fft = 2 * (start.shape[-2] - 1)
    window = torch.hann_window(n_fft, device=start.device) if window is None else window
    # With the bins last in memory, and the windows' sum found once, an iteration costs little more than two FFTs.
    magnitude, spectrum = magnitude.mT.contiguous(), spectrum.mT.contiguous()
    overlap = _overlap_add(window.square().expand(start.shape[-1], -1), hop, length).clamp_min(1e-11)

    def sound(spectrum: Tensor) -> Tensor:
        return _overlap_add(torch.fft.irfft(spectrum).mul_(window), hop, length).div_(overlap)

    previous = torch.zeros_like(spectrum)
    for _ in range(rounds):
        rebuilt = stft(sound(spectrum), n_fft, hop, window).mT
        spectrum, previous = previous, rebuilt  # the momentum step reuses the older tensor's memory
        torch.view_as_real(spectrum).mul_(-momentum / (1 + momentum)).add_(torch.view_as_real(rebuilt))
        power = (spectrum.real * spectrum.real).addcmul_(spectrum.imag, spectrum.imag)
        gains = power.clamp_min_(1e-30).rsqrt_().mul_(magnitude)
        spectrum.real.mul_(gains)
        spectrum.imag.mul_(gains)
    return sound(spectrum)


def _overlap_add(frames: Tensor, hop: int, length: int) -> Tensor:
    """(..., frames, size) to (..., length), with the first frame's middle at sample 0."""
    *batch, count, size = frames.shape
    total = frames.new_zeros(*batch, max(count, length // hop) + size // hop + 1, hop)
    for place, part in enumerate(frames.split(hop, dim=-1)):
        total[..., place : place + count, : part.shape[-1]] += part
    return total.flatten(-2)[..., size // 2 : size // 2 + length]


def mel_db(audio: Tensor, sample_rate: int, n_fft: int = 2048, hop: int = 512, bands: int = 128) -> Tensor:
    """Power in area-normalised Slaney bands, in dB, floored 80 dB under each clip's own maximum."""
    return power_to_mel_db(power_spectrogram(audio, n_fft, hop), sample_rate, bands)


def power_to_mel_db(power: Tensor, sample_rate: int, bands: int) -> Tensor:
    """`mel_db` of the audio that has this power spectrogram."""
    with full_precision():
        power = mel_filters(sample_rate, 2 * (power.shape[-2] - 1), bands).to(power.device) @ power
    decibels = 10 * power.clamp_min(1e-10).log10()
    return torch.maximum(decibels, decibels.amax(dim=(-2, -1), keepdim=True) - 80)


def mfcc(audio: Tensor, sample_rate: int, hop: int, coefficients: int = 13) -> Tensor:
    """The orthonormal DCT-II of `mel_db`."""
    decibels = mel_db(audio, sample_rate, hop=hop)
    return torchaudio.functional.create_dct(coefficients, decibels.shape[-2], "ortho").T.to(audio.device) @ decibels


def chroma(audio: Tensor, sample_rate: int, n_fft: int = 2048, hop: int = 512) -> Tensor:
    """Magnitudes by pitch class, C first, with each frame at unit length. A silent frame is all zeros.

    The octaves about 440 Hz count most. On power, or higher up, a strong third harmonic would pass for a fifth.
    """
    classes = chroma_filters(sample_rate, n_fft).to(audio.device) @ power_spectrogram(audio, n_fft, hop).sqrt()
    return torch.nn.functional.normalize(classes, dim=-2)


@lru_cache
def mel_filters(sample_rate: int, n_fft: int, bands: int) -> Tensor:
    with torch.inference_mode(False):  # the cached tensor may later be used with autograd
        return torchaudio.functional.melscale_fbanks(
            n_fft // 2 + 1, 0.0, sample_rate / 2, bands, sample_rate, norm="slaney", mel_scale="slaney"
        ).T.contiguous()


@lru_cache
def chroma_filters(sample_rate: int, n_fft: int) -> Tensor:
    """Each bin is spread over the pitch classes by a Gaussian of half its width or half a semitone, as in librosa."""
    semitones = 12 * np.log2(np.r_[2**-1.5, 1 : n_fft // 2 + 2] * sample_rate / n_fft / 440)  # 0 Hz gets a stand-in
    widths, semitones = np.maximum(np.diff(semitones), 1) / 2, semitones[:-1]
    away = (semitones + 9 - np.arange(12)[:, None] + 6) % 12 - 6
    bells, weights = np.exp(-0.5 * (away / widths) ** 2), np.exp(-0.5 * (semitones / 18) ** 2)
    with torch.inference_mode(False):
        return as_tensor(bells / np.linalg.norm(bells, axis=0) * weights)


# Initial phases for a magnitude spectrogram, to start Griffin-Lim from.


def with_steady_phases(magnitudes: Tensor, hop: int) -> Tensor:
    """A complex STFT from (bins, frames) magnitudes, as if each peak were a sinusoid continued from the last frame.

    From this start, Griffin-Lim needs about a quarter of the iterations that it needs from random phases.
    """
    count = len(magnitudes)
    peaks, places = spectral_peaks(magnitudes)
    turns = peak_phases(peaks, places * hop / (2 * count - 2))
    # A frame's middle is half an FFT from its start, which flips the sign of every other bin.
    return torch.polar(magnitudes, 2 * torch.pi * (turns + torch.arange(count, device=turns.device) % 2 / 2).T)


def spectral_peaks(magnitudes: Tensor) -> tuple[Tensor, Tensor]:
    """The spectral peak that each bin belongs to, for magnitudes shaped (bins, frames).

    Returns two tensors shaped (frames, bins): the peak's bin, and its position refined by parabolic interpolation.
    """
    levels = (magnitudes.T + 1e-9).log()
    count = levels.shape[1]
    below, above = pad(levels[:, :-1], (1, 0), value=-99.0), pad(levels[:, 1:], (0, 1), value=-99.0)
    bins = torch.arange(count, device=levels.device).expand_as(levels)
    rises = (above > levels) & (above >= below)
    next_top = bins.where(~rises, count - 1).flip(1).cummin(1).values.flip(1)
    last_top = bins.where(rises | (below <= levels), 0).cummax(1).values
    peaks = next_top.where(rises, last_top)
    offsets = ((below - above) / (2 * (below - 2 * levels + above)).clamp_max(-1e-6)).clamp(-0.5, 0.5)
    return peaks, (bins + offsets).gather(1, peaks)


def peak_phases(peaks: Tensor, speeds: Tensor) -> Tensor:
    """Phases in cycles, (frames, bins). Each bin takes its peak's phase, which advances `speeds` cycles a frame."""
    turns = [torch.rand(peaks.shape[1], generator=torch.Generator().manual_seed(0)).to(peaks.device)[peaks[0]]]
    for advance, tops in zip((speeds[:-1] + speeds[1:]) / 2, peaks[1:], strict=True):
        turns.append((turns[-1] + advance)[tops].frac())
    return torch.stack(turns)


# A-weighted loudness curves in dB, shaped (..., 1 + samples // hop).


def a_weighting_db(hz: Tensor) -> Tensor:
    """The IEC 61672 curve, 0 dB at 1 kHz, floored at -80 dB."""
    square = hz.square()
    gain = (12194.217**2 / (square + 12194.217**2)) * (square / (square + 20.598997**2))
    gain = gain * square / ((square + 107.65265**2) * (square + 737.86223**2)).sqrt()
    return (2.0 + 20 * gain.log10()).clamp_min(-80)


def loudness_db(audio: Tensor, sample_rate: int, hop: int, n_fft: int = 1024) -> Tensor:
    """Each frame's A-weighted mean square: a full-scale sine at 1 kHz reads -3 dB."""
    weighted = _weighted_power(audio, sample_rate, hop, n_fft).sum(dim=-2)
    # Parseval for one side of the spectrum, under a Hann window whose mean square is 3/8.
    return (10 * (weighted * 2 / (0.375 * n_fft**2)).clamp_min(1e-20).log10()).clamp_min(FLOOR_DB)


def mean_bin_loudness_db(audio: Tensor, sample_rate: int, hop: int, n_fft: int = 2048) -> Tensor:
    """The loudness of the DDSP and Timbre-Painting papers: A-weighted dB in each bin, then the mean over bins.

    Averaging decibels lets the empty bins count as much as the full ones, so this follows brightness and noise too.
    """
    decibels = 10 * _weighted_power(audio, sample_rate, hop, n_fft).clamp_min(1e-30).log10() - 20.7
    return decibels.clamp_min(FLOOR_DB).mean(dim=-2)


def _weighted_power(audio: Tensor, sample_rate: int, hop: int, n_fft: int) -> Tensor:
    hz = torch.linspace(0, sample_rate / 2, n_fft // 2 + 1, device=audio.device)
    return power_spectrogram(audio, n_fft, hop) * 10 ** (a_weighting_db(hz)[:, None] / 10)
