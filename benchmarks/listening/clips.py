"""The clips of a test, made so that only their sound tells them apart: one rate, one loudness, one format."""

from collections.abc import Mapping

import numpy as np
import pyloudnorm

from timbrekit.audio import Audio, fit_length
from timbrekit.hashing import generator
from timbrekit.level import at_working_level

SAMPLE_RATE = 16_000  # the metrics use no higher rate, and nor do most methods
LONGEST_SECONDS = 10
LOUDNESS = -23.0  # LUFS
_PEAK = 0.98
_FADE = 160  # samples
_SHORTEST_MEASURED = SAMPLE_RATE // 2  # BS.1770 needs a block of 0.4 s


def excerpt(audio: Audio, start: float = 0.0) -> np.ndarray:
    """Up to `LONGEST_SECONDS` from `start` seconds on, at `SAMPLE_RATE`, faded so that neither end clicks."""
    first, rate = round(start * audio.sample_rate), audio.sample_rate
    samples = fit_length(audio.samples[first:], min(max(1, len(audio.samples) - first), LONGEST_SECONDS * rate))
    samples = Audio(samples - samples.mean(), rate).at(SAMPLE_RATE)
    places = np.arange(len(samples))
    return (samples * np.minimum(1, np.minimum(places, places[::-1]) / _FADE)).astype(np.float32)


def noise(length: int) -> np.ndarray:
    """Steady pink noise: no instrument, and no tune."""
    spectrum = np.fft.rfft(generator("anchor").normal(size=length))
    hertz = np.maximum(np.fft.rfftfreq(length, 1 / SAMPLE_RATE), 100)
    return excerpt(Audio(np.fft.irfft(spectrum / np.sqrt(hertz), length).astype(np.float32), SAMPLE_RATE))


def equally_loud(clips: Mapping[str, np.ndarray]) -> dict[str, Audio]:
    """Normalise the clips to `LOUDNESS` by ITU-R BS.1770, then turn all down equally if any would clip."""
    matched = {name: _at_loudness(samples) for name, samples in clips.items()}
    over = max(1.0, *(float(np.abs(samples).max()) / _PEAK for samples in matched.values()))
    return {name: Audio((samples / over).astype(np.float32), SAMPLE_RATE) for name, samples in matched.items()}


def _at_loudness(samples: np.ndarray) -> np.ndarray:
    samples = at_working_level(samples, SAMPLE_RATE)  # the standard's gate would take a quiet recording for silence
    measured = np.resize(samples, max(len(samples), _SHORTEST_MEASURED)).astype(np.float64)
    found = pyloudnorm.Meter(SAMPLE_RATE).integrated_loudness(measured)
    return samples * 10 ** ((LOUDNESS - found) / 20) if np.isfinite(found) else samples
