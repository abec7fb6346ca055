"""From controls to samples: a wavetable for each step of a note, and noise shaped in the frequency domain."""

from functools import cache

import numpy as np
from scipy.fft import irfft, next_fast_len
from scipy.signal.windows import hann

from zoo.graft.notes import FRAME_RATE

RATE = 44_100
HOP = RATE // FRAME_RATE
TOP_HZ = 20_500.0
BAND_HZ = 300 * np.expm1(np.linspace(0, np.log1p(RATE / 2 / 300), 64))  # where the noise's density is stated
_OVERSAMPLING = 8  # table entries for each harmonic, which keeps linear interpolation's images 33 dB under the highest
_TABLE_ENTRIES = 200_000  # at once
_AT_ONCE = 200  # frames
_NOISE_HOPS = 4


def interpolated(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each row at fractional `places`, which are shared by all rows or given for each. Past an end, the end's value."""
    places = np.broadcast_to(places, (len(rows), places.shape[-1])).clip(0, rows.shape[1] - 1)
    before = places.astype(int)
    first, second = (np.take_along_axis(rows, at, 1) for at in (before, np.minimum(before + 1, rows.shape[1] - 1)))
    return first + (places - before).astype(rows.dtype) * (second - first)


def additive(f0_hz: np.ndarray, channels: np.ndarray, steps_a_frame: float) -> np.ndarray:
    """(frames - 1) x `HOP` samples from `f0_hz`, (frames,), and complex amplitudes shaped (steps, 1 + harmonics).

    Each step is a wavetable, which fades into the next. The first column is added as it is, at half its real part.
    """
    ramp = np.arange(HOP) / HOP
    cycles = ((f0_hz[:-1, None] + np.diff(f0_hz)[:, None] * ramp).cumsum() - f0_hz[0]) / RATE
    size = next_fast_len(max(_OVERSAMPLING * channels.shape[1], 256), real=True)
    output, stretch = np.empty(len(cycles), np.float32), max(int(_TABLE_ENTRIES / size * HOP / steps_a_frame), 1)
    for first in range(0, len(cycles), stretch):
        places = cycles[first : first + stretch]
        places = (places - np.floor(places)) * size
        steps = np.arange(first, first + len(places)) * (steps_a_frame / HOP)
        entries, rows = places.astype(int), steps.astype(int)
        fractions, fades = (places - entries).astype(np.float32), (steps - rows).astype(np.float32)
        tables = irfft(channels[rows[0] : rows[-1] + 2], size, norm="forward")
        tables = np.concatenate([tables, tables[:, :1]], axis=1).ravel()
        entries += (size + 1) * (rows - rows[0])
        now, then = (tables[at] + fractions * (tables[at + 1] - tables[at]) for at in (entries, entries + size + 1))
        output[first : first + stretch] = (now + fades * (then - now)) / 2
    return output


def shaped_noise(density: np.ndarray) -> np.ndarray:
    """frames x `HOP` samples of noise whose power in each Hz is `density`, shaped (frames, bands) at `BAND_HZ`."""
    size, generator = _NOISE_HOPS * HOP, np.random.default_rng(0)
    window = hann(size, sym=False).astype(np.float32)
    gain = np.float32((size * RATE / 4 * HOP / (window @ window)) ** 0.5)
    output = np.zeros((len(density) + _NOISE_HOPS) * HOP, np.float32)
    for first in range(0, len(density), _AT_ONCE):
        frames = first + np.flatnonzero(density[first : first + _AT_ONCE].any(1))
        magnitudes = gain * np.sqrt(density[frames].astype(np.float32)) @ _bins_of_bands(size)
        white = generator.standard_normal((len(magnitudes), 2 * magnitudes.shape[1]), np.float32).view(np.complex64)
        for frame, grain in zip(frames, irfft(white * magnitudes, size) * window, strict=True):
            output[frame * HOP :][:size] += grain
    return output[size // 2 : -size // 2]


@cache
def _bins_of_bands(size: int) -> np.ndarray:
    hz = np.arange(size // 2 + 1) * RATE / size
    return np.array([np.interp(hz, BAND_HZ, band) for band in np.eye(len(BAND_HZ))], np.float32)
