"""A-weighted loudness curves in dB, shaped (..., 1 + samples // hop)."""

import torch
from torch import Tensor

from timbrekit.spectra.transforms import power_spectrogram

FLOOR_DB = -120.0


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
