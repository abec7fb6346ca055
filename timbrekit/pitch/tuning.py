"""A recording's tuning: how far its notes lie from the keys of A = 440 Hz."""

from functools import lru_cache

import numpy as np
from scipy.fft import rfft

_WINDOW_SECONDS = 0.256  # more than a cycle of vibrato
_MOST_FRAMES = 200
_LOWEST_MIDI, _HIGHEST_MIDI, _STEP = 48, 108, 0.1  # lower notes are measured by their harmonics
_BLUR = 0.35  # semitones: the sidebands of a vibrato merge into one peak at its middle
_LEAST_AGREEMENT = 0.5


def tuning_cents(samples: np.ndarray, sample_rate: int) -> float:
    """The offset from -50 to 50 cents, or 0 if the partials do not agree on one, as in noise or a glissando.

    It is the circular mean of the spectral peaks' distances from the nearest key, in frames spread over the clip.
    """
    size = round(_WINDOW_SECONDS * sample_rate)
    samples = np.pad(samples, (0, size - len(samples))) if len(samples) < size else samples
    starts = np.linspace(0, len(samples) - size, min(2 * len(samples) // size, _MOST_FRAMES)).astype(int)
    frames = np.stack([samples[start : start + size] for start in starts]) * np.hanning(size).astype(np.float32)
    filters = _filters(size, sample_rate)
    power = np.abs(rfft(frames)[:, : len(filters)]) ** 2 @ filters + 1e-20
    below, middle, above = (np.log(part) for part in (power[:, :-2], power[:, 1:-1], power[:, 2:]))
    frame, step = np.nonzero((middle > below) & (middle >= above))
    below, middle, above = below[frame, step], middle[frame, step], above[frame, step]
    semitones = _STEP * (step + 1 + (below - above) / (2 * (below - 2 * middle + above)))
    weights = power[frame, step + 1] / np.sqrt(power.max(axis=1))[frame]  # a frame's strongest partials count most
    mean = np.sum(weights * np.exp(2j * np.pi * semitones)) / max(weights.sum(), 1e-9)
    return float(100 * np.angle(mean) / (2 * np.pi)) if abs(mean) >= _LEAST_AGREEMENT else 0.0


@lru_cache(maxsize=4)
def _filters(size: int, sample_rate: int) -> np.ndarray:
    """(bins, steps): a Gaussian in pitch about each step."""
    pitches = 69 + 12 * np.log2(np.arange(size // 2 + 1).clip(0.1) * sample_rate / size / 440)
    away = pitches[pitches < _HIGHEST_MIDI + 2, None] - np.arange(_LOWEST_MIDI, _HIGHEST_MIDI, _STEP)
    return (np.exp(-0.5 * np.minimum(np.abs(away) / _BLUR, 6) ** 2) * (np.abs(away) < 6 * _BLUR)).astype(np.float32)
