"""The effect chain that Cífka et al. (2021) trained with: up to three of overdrive, phaser, reverb and tremolo.

They ran SoX. These are effects of the same kinds with the paper's ranges, not SoX's sample for sample.
"""

import numpy as np
from numba import njit
from scipy.signal import fftconvolve, sawtooth

COUNT_PROBABILITIES = (0.35, 0.40, 0.20, 0.05)


def pedal_board(samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """Apply 0 to 3 pedals, drawn with replacement. Each pedal's input is normalised to a peak of 1."""
    pedals = (overdrive, phaser, reverb, tremolo)
    for index in rng.integers(len(pedals), size=rng.choice(len(COUNT_PROBABILITIES), p=COUNT_PROBABILITIES)):
        samples = pedals[index](samples / max(float(np.abs(samples).max()), 1e-9), sample_rate, rng)
    return samples


def overdrive(samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """10 to 40 dB of gain into a cubic soft clipper, a little off centre for even harmonics, over the dry sound."""
    offset = 0.1
    driven = np.clip(samples * 10 ** (rng.uniform(10, 40) / 20) + offset, -1, 1)
    return 0.5 * samples + 0.75 * (driven - driven**3 / 3 - (offset - offset**3 / 3))


def phaser(samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """Feedback of 0.2 to 0.45 through a delay of up to 1 to 4 ms, swept at 0.5 to 2 Hz by a sine or a triangle."""
    longest, feedback = (1 + 3 * rng.random() ** 2.5) * sample_rate / 1000, rng.uniform(0.2, 0.45)
    phase = 2 * np.pi * rng.uniform(0.5, 2) * np.arange(len(samples)) / sample_rate
    sweep = np.sin(phase) if rng.random() < 0.5 else sawtooth(phase, 0.5)
    return _feed_back(samples.astype(np.float64), 1 + (longest - 1) * (1 + sweep) / 2, feedback)


def reverb(samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """One hall: 20 ms of pre-delay, and noise that decays in 1.5 s, 6 dB under the dry sound."""
    times = np.arange(round(1.5 * sample_rate)) / sample_rate
    tail = np.random.default_rng(0).standard_normal(len(times)) * 10 ** (-2 * times) * (times > 0.02)
    return samples + 0.5 * fftconvolve(samples, tail / np.linalg.norm(tail))[: len(samples)]


def tremolo(samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """Amplitude modulation at 1 to 15 Hz, 20 to 60 % deep."""
    phase = 2 * np.pi * (1 + 14 * rng.random() ** 2) * np.arange(len(samples)) / sample_rate
    return samples * (1 - rng.uniform(0.2, 0.6) * (1 + np.sin(phase)) / 2)


@njit(cache=True)
def _feed_back(sound: np.ndarray, delays: np.ndarray, feedback: float) -> np.ndarray:
    for now in range(len(sound)):
        whole, part = int(delays[now]), delays[now] % 1
        if now > whole:
            sound[now] += feedback * ((1 - part) * sound[now - whole] + part * sound[now - whole - 1])
    return sound
