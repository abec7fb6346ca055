"""From controls to samples: a wavetable for each frame's harmonics, and noise shaped in the frequency domain."""

from functools import cache

import numpy as np
from scipy.fft import irfft
from scipy.signal.windows import hann

from zoo.graft.notes import FRAME_RATE

RATE = 44_100
HOP = RATE // FRAME_RATE
TOP_HZ = 20_500.0
BAND_HZ = 300 * np.expm1(np.linspace(0, np.log1p(RATE / 2 / 300), 64))  # where the noise's density is stated
_OVERSAMPLING = 16  # table entries for each harmonic, which keeps linear interpolation's images 45 dB under the highest
_AT_ONCE = 200  # frames
_NOISE_HOPS = 4


def interpolated(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each row at fractional `places`, which are shared by all rows or given for each. Past an end, the end's value."""
    places = np.broadcast_to(places, (len(rows), places.shape[-1])).clip(0, rows.shape[1] - 1)
    before = places.astype(int)
    first, second = (np.take_along_axis(rows, at, 1) for at in (before, np.minimum(before + 1, rows.shape[1] - 1)))
    return first + (places - before).astype(rows.dtype) * (second - first)


def additive(f0_hz: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """(frames - 1) x `HOP` samples from `f0_hz`, (frames,), and `amplitudes`, (frames, harmonics)."""
    ramp = np.arange(HOP, dtype=np.float32) / HOP
    cycles = (f0_hz[:-1, None] + np.diff(f0_hz)[:, None] * ramp).cumsum().reshape(-1, HOP) / RATE % 1
    count = amplitudes.shape[1]
    size = max(2 ** int(np.ceil(np.log2(_OVERSAMPLING * count))), 512)
    phasors = (size / 2 * np.exp(1j * _phases()[:count])).astype(np.complex64)
    output = np.empty(cycles.shape, np.float32)
    for first in range(0, len(cycles), _AT_ONCE):
        spectra = amplitudes[first : first + _AT_ONCE + 1].astype(np.float32) * phasors
        tables = irfft(np.pad(spectra, ((0, 0), (1, 0))), size)
        tables = np.concatenate([tables, tables[:, :1]], axis=1).ravel()
        places = cycles[first : first + _AT_ONCE] * size
        entries = places.astype(int)
        fractions = (places - entries).astype(np.float32)
        entries += (size + 1) * np.arange(len(entries))[:, None]
        now, then = (tables[at] + fractions * (tables[at + 1] - tables[at]) for at in (entries, entries + size + 1))
        output[first : first + _AT_ONCE] = now + ramp * (then - now)
    return output.ravel()


def shaped_noise(density: np.ndarray) -> np.ndarray:
    """frames x `HOP` samples of noise whose power in each Hz is `density`, shaped (frames, bands) at `BAND_HZ`."""
    size, generator = _NOISE_HOPS * HOP, np.random.default_rng(0)
    window = hann(size, sym=False).astype(np.float32)
    gain = np.float32((size * RATE / 4 * HOP / (window @ window)) ** 0.5)
    output = np.zeros((len(density) + _NOISE_HOPS, HOP), np.float32)
    for first in range(0, len(density), _AT_ONCE):
        magnitudes = gain * np.sqrt(density[first : first + _AT_ONCE].astype(np.float32)) @ _bins_of_bands(size)
        white = generator.standard_normal((len(magnitudes), 2 * magnitudes.shape[1]), np.float32).view(np.complex64)
        grains = (irfft(white * magnitudes, size) * window).reshape(len(magnitudes), _NOISE_HOPS, HOP)
        for part in range(_NOISE_HOPS):
            output[first + part : first + part + len(grains)] += grains[:, part]
    return output[_NOISE_HOPS // 2 : -_NOISE_HOPS // 2].ravel()


@cache
def _bins_of_bands(size: int) -> np.ndarray:
    hz = np.arange(size // 2 + 1) * RATE / size
    return np.array([np.interp(hz, BAND_HZ, band) for band in np.eye(len(BAND_HZ))], np.float32)


@cache
def _phases() -> np.ndarray:
    """Scattered, since harmonics that all peak together buzz, and would clip."""
    return np.random.default_rng(0).uniform(0, 2 * np.pi, 4096)
