"""What happens to a sound on its way into a file: a room, a microphone and a lossy codec."""

import io
from functools import lru_cache

import numpy as np
import soundfile
from scipy.fft import rfft, rfftfreq

from timbrekit.audio import fit_length, resample

_ROOMS = 300
_MP3_RATES = (16_000, 22_050, 24_000, 32_000, 44_100, 48_000)


def room_response(sample_rate: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """The frequency response of a random room, heard from close by to far off, for a real FFT of `size`."""
    return 1 + 10 ** (rng.uniform(-12, 10) / 20) * _reflections(int(rng.integers(_ROOMS)), sample_rate, size)


@lru_cache(maxsize=_ROOMS)
def _reflections(number: int, sample_rate: int, size: int) -> np.ndarray:
    """The spectrum of a room's early reflections and its tail, in which the highs die first. It has unit energy."""
    rng = np.random.default_rng((1, number))
    times, hz = np.arange(sample_rate) / sample_rate, rfftfreq(size, 1 / sample_rate)
    decay, early = 0.15 * 16 ** rng.random(), np.zeros(sample_rate)  # from a booth to a church
    delays = rng.uniform(0.001, 0.02 + 0.03 * decay, rng.integers(3, 12))
    early[(delays * sample_rate).astype(int)] = rng.normal(size=len(delays))
    noise = rng.standard_normal(sample_rate) * np.minimum(times / delays.max(), 1)
    lows, highs = (rfft(noise * 10 ** (-3 * times / one), size) for one in (decay, decay * rng.uniform(0.3, 0.8)))
    share = 1 / (1 + (hz / rng.uniform(1500, 5000)) ** 2)
    tail = share * lows + (1 - share) * highs
    spectrum = tail / _rms(tail) + rng.uniform(0.2, 1.2) * rfft(early / np.linalg.norm(early), size)
    return (spectrum / _rms(spectrum)).astype(np.complex64)


def _rms(spectrum: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(spectrum) ** 2)))


def microphone_db(hz: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random microphone's response in dB: a low cut, the proximity effect and a presence peak."""
    low_cut = -10 * np.log10(1 + (rng.uniform(20, 160) / hz) ** 4)
    proximity = rng.uniform(-3, 8) / (1 + (hz / rng.uniform(100, 300)) ** 2)
    return low_cut + proximity + rng.uniform(-3, 6) * np.exp(-2 * np.log2(hz / rng.uniform(2500, 7000)) ** 2)


def through_mp3(samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """The clip encoded as MP3 at a random middling to low quality, and decoded again, in step with the original."""
    rate = min(_MP3_RATES, key=lambda one: abs(one - sample_rate))
    scale, buffer = 2 * max(float(np.abs(samples).max()), 1e-9), io.BytesIO()
    quality = {"compression_level": rng.uniform(0.4, 0.9), "bitrate_mode": "VARIABLE"}
    soundfile.write(buffer, resample(samples / scale, sample_rate, rate), rate, format="MP3", **quality)
    decoded, _ = soundfile.read(io.BytesIO(buffer.getvalue()), dtype="float32")
    return fit_length(resample(decoded, rate, sample_rate), len(samples)) * scale
