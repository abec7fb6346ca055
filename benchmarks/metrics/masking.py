"""Masking noise, under which the score cannot hear hiss or rumble.

A judge takes a recording's steady noise for part of its timbre, so an output would gain by adding the same. Before two
clips are compared, each one's steady noise is therefore topped up to one spectrum, well above the wanted clip's own.
Spectra are magnitudes of an STFT of `FFT` samples, of 16 kHz audio at the working level.
"""

from functools import lru_cache

import numpy as np
from scipy.fft import irfft, rfft, rfftfreq
from scipy.ndimage import median_filter

from benchmarks.metrics.clip import Clip
from benchmarks.metrics.features import magnitudes
from timbrekit.hashing import generator
from timbrekit.level import WORKING_RMS
from timbrekit.pitch import SAMPLE_RATE

FFT = 1024
_HANN_GAIN = np.sqrt(0.375 * FFT)  # the RMS magnitude of white noise whose RMS is 1
_QUIET = 0.15  # the quantile of a bin's magnitudes that shows its noise, whose RMS is about twice that
# A steady peak counts as noise up to this many times the median of the bins about it. The rest of it is a held note.
_HIGHEST_PEAK, _NEIGHBOURS = 3.0, 15
_OVER_THE_NOISE = 3.0  # in amplitude
_LEAST_HISS_DB, _LEAST_RUMBLE_DB, _RUMBLE_HZ = -45.0, -15.0, 60.0  # relative to the working level
_LOOP = 2**16  # samples after which the noise repeats


def masked(clip: Clip, wanted: Clip) -> Clip:
    """`clip` with as much noise added as its own lacks of the mask that hides `wanted`'s."""
    return clip if clip.is_silent else _masked(clip, wanted)


@lru_cache(maxsize=5)  # the wanted clips stay while a case's outputs pass
def _masked(clip: Clip, wanted: Clip) -> Clip:
    least = np.hypot(hiss_spectrum(_LEAST_HISS_DB), rumble_spectrum(_LEAST_RUMBLE_DB, _RUMBLE_HZ))
    mask = np.hypot(_OVER_THE_NOISE * _own_noise(wanted), least)
    lacking = np.sqrt(np.maximum(mask**2 - _own_noise(clip) ** 2, 0))
    return Clip(clip.samples + noise_like(lacking, len(clip.samples), "mask"))


@lru_cache(maxsize=5)
def _own_noise(clip: Clip) -> np.ndarray:
    steady = steady_spectrum(clip.samples)
    return np.minimum(steady, _HIGHEST_PEAK * median_filter(steady, _NEIGHBOURS, mode="nearest"))


def steady_spectrum(samples: np.ndarray) -> np.ndarray:
    """The spectrum of what sounds throughout a clip: its hiss, its rumble and any note that is held."""
    spectra = magnitudes(samples, FFT, FFT // 2)
    rank = int(_QUIET * (len(spectra) - 1))
    return 2 * np.partition(spectra, rank, axis=0)[rank]


def hiss_spectrum(level_db: float) -> np.ndarray:
    """The spectrum of white noise at a level relative to the working level."""
    return np.full(FFT // 2 + 1, WORKING_RMS * 10 ** (level_db / 20) * _HANN_GAIN)


def rumble_spectrum(level_db: float, hz: float) -> np.ndarray:
    """The same for noise that falls by 24 dB an octave above `hz`."""
    shape = 1 / np.sqrt(1 + (rfftfreq(FFT, 1 / SAMPLE_RATE) / hz) ** 8)
    return hiss_spectrum(level_db) * shape / np.sqrt(np.mean(shape**2))


def noise_like(spectrum: np.ndarray, length: int, seed: str) -> np.ndarray:
    """`length` samples of Gaussian noise with that spectrum. One `seed` always gives the same draw."""
    gains = np.interp(rfftfreq(_LOOP), rfftfreq(FFT), spectrum) / _HANN_GAIN
    return np.resize(irfft(_white(seed) * gains).astype(np.float32), length)


@lru_cache(maxsize=4)
def _white(seed: str) -> np.ndarray:
    return rfft(generator("noise", seed).standard_normal(_LOOP))
