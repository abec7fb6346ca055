"""The metrics' spectra of 16 kHz audio, with frames first.

They equal those of `timbrekit.spectra`, which also serve batches, devices and gradients. Without those, and from
magnitudes that several analyses share, one clip takes less time.
"""

from functools import cache

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csr_array

from timbrekit.pitch import SAMPLE_RATE
from timbrekit.spectra import mel_filters
from timbrekit.spectra.transforms import chroma_filters

FFT = 2048  # of the magnitudes that `mel_db` and `chroma` take
_BANDS, _RANGE_DB = 128, 80


def magnitudes(samples: np.ndarray, n_fft: int, hop: int) -> np.ndarray:
    """The STFT's magnitudes under a Hann window, shaped (1 + samples // hop, bins)."""
    padded = np.pad(samples, n_fft // 2, "reflect" if len(samples) > n_fft // 2 else "constant")
    frames = np.multiply(sliding_window_view(padded, n_fft)[::hop], _window(n_fft), dtype=np.float32)
    return np.abs(torch.fft.rfft(torch.from_numpy(frames)).numpy())


def mel_db(spectra: np.ndarray, gain: float) -> np.ndarray:
    """Power in Slaney bands after a `gain`, in dB and floored 80 dB under its maximum: (bands, frames)."""
    decibels = 10 * np.log10(np.maximum(_mel_filters() @ np.square(spectra.T, order="C") * gain**2, 1e-10))
    return np.maximum(decibels, decibels.max() - _RANGE_DB)


def chroma(spectra: np.ndarray) -> np.ndarray:
    """Magnitudes by pitch class, (frames, 12), with each frame at unit length or else all zeros."""
    classes = spectra @ chroma_filters(SAMPLE_RATE, FFT).numpy().T
    return classes / np.maximum(np.linalg.norm(classes, axis=1, keepdims=True), 1e-12)


@cache
def _window(size: int) -> np.ndarray:
    return torch.hann_window(size).numpy()


@cache
def _mel_filters() -> csr_array:
    return csr_array(mel_filters(SAMPLE_RATE, FFT, _BANDS).numpy())
