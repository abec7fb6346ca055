"""Changing pitch at a fixed duration."""

import math

import numpy as np
import torch

from timbrekit.audio import fit_length, resample
from timbrekit.spectra import as_tensor, istft, stft
from timbrekit.spectra.torchaudio_import import torchaudio

_FFT, _HOP = 1024, 256


def shift_pitch(samples: np.ndarray, semitones: float) -> np.ndarray:
    """A phase vocoder, then resampling. The formants move with the pitch."""
    if semitones == 0:
        return samples
    ratio = 2 ** (semitones / 12)
    advance = torch.linspace(0, math.pi * _HOP, _FFT // 2 + 1, dtype=torch.float64)[:, None]
    spectrum = stft(as_tensor(np.pad(samples, (0, _FFT))).double(), _FFT, _HOP)
    slowed = torchaudio.functional.phase_vocoder(spectrum, 1 / ratio, advance).to(torch.complex64)
    stretched = istft(slowed, _HOP, math.ceil(len(samples) * ratio)).numpy()
    return fit_length(resample(stretched, ratio, 1.0), len(samples))
