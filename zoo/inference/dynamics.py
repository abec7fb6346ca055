"""Giving an output its input's dynamics, note by note. Each note keeps the attack and decay of the target."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.signal import find_peaks

from timbrekit.level import frame_rms

_FRAMES_A_SECOND = 100
_RANGE_DB = 80.0
_SPAN = 17  # frames: a cycle of vibrato, and the time in which a slow attack reaches its level
_STEP_DB = 5.0
_FORGETTING_DB = 0.06  # in each frame: a diminuendo is followed, but not the quicker decay of a struck note
_MOST_BOOST_DB, _UNDER_NOISE_DB = 24.0, 6.0
_SOFTEST_DB, _MOST_RAISE_DB = 20.0, 40.0


def with_soft_notes_raised(content: np.ndarray, sample_rate: int) -> np.ndarray:
    """`content` with no note far under its loudest, where a network would take it for a rest. Noise stays as it is."""
    hop = sample_rate // _FRAMES_A_SECOND
    levels = _levels(content, hop)
    gains = np.zeros(len(levels))
    for start, end in pairwise([0, *_steps(levels), len(levels)]):
        shortfall = levels.max() - _SOFTEST_DB - _held(levels[start:end]).max()
        if shortfall > 0 and end - start > _SPAN and _is_tonal(content[start * hop : end * hop], sample_rate):
            gains[start:end] = np.minimum(min(shortfall, _MOST_RAISE_DB), levels.max() - levels[start:end])
    return _scaled(content, gains, hop)


def with_dynamics_of(output: np.ndarray, content: np.ndarray, sample_rate: int) -> np.ndarray:
    """`output` with a gain that brings each note's peak level to that of the same note in `content`.

    Where the content is noise, such as a consonant or a rest in a room, the output is only ever turned down.
    """
    hop = sample_rate // _FRAMES_A_SECOND
    made, wanted = _levels(output, hop), _levels(content, hop)
    notes = list(pairwise([0, *_steps(wanted), len(wanted)]))
    gains = np.concatenate([_held(wanted[start:end]) - _held(made[start:end]) for start, end in notes])
    gains -= np.median(gains[wanted > wanted.max() - 20])
    for start, end in notes:
        if not _is_tonal(content[start * hop : end * hop], sample_rate):
            gains[start:end] = np.minimum(gains[start:end] - _UNDER_NOISE_DB, 0)
    return _scaled(output, gains.clip(max=_MOST_BOOST_DB), hop)


def _scaled(samples: np.ndarray, gains_db: np.ndarray, hop: int) -> np.ndarray:
    factors = uniform_filter1d(10 ** (gains_db / 20), 3)
    return samples * np.interp(np.arange(len(samples)) / hop, np.arange(len(factors)), factors).astype(np.float32)


def _levels(samples: np.ndarray, hop: int) -> np.ndarray:
    """Decibels in windows of about 50 ms, which hold a period of the lowest note."""
    power = uniform_filter1d(frame_rms(samples, hop).astype(np.float64) ** 2, 5)
    return 10 * np.log10(np.maximum(power, max(power.max() * 10 ** (-_RANGE_DB / 10), 1e-30)))


def _steps(levels: np.ndarray) -> np.ndarray:
    """The frames at which the level steps up or down."""
    means = np.pad(uniform_filter1d(levels, _SPAN, mode="nearest"), _SPAN // 2, "edge")
    rise = means[_SPAN - 1 :] - means[: 1 - _SPAN]
    steps, _ = find_peaks(np.abs(rise), height=_STEP_DB, prominence=_STEP_DB / 2, distance=_SPAN // 2)
    return (steps - 3 * (rise[steps] < 0)).clip(1)  # the window carries a loud note a little way into the next


def _held(levels: np.ndarray) -> np.ndarray:
    """For each frame of one note, the highest level up to an attack later. Its ends overlap other notes."""
    trim = min(4, (len(levels) - 1) // 2)
    power = np.pad(uniform_filter1d(10 ** (levels[trim : len(levels) - trim] / 10), _SPAN), trim, "edge")
    ramp = _FORGETTING_DB * np.arange(len(levels))
    return np.maximum.accumulate(10 * np.log10(maximum_filter1d(power, 2 * _SPAN + 1).clip(1e-30)) + ramp) - ramp


def _is_tonal(samples: np.ndarray, sample_rate: int) -> bool:
    """Whether much of the power in the first quarter of a second is in narrow peaks, of one note or several."""
    samples = samples[: sample_rate // 4]
    power = np.abs(np.fft.rfft(samples * np.hanning(len(samples)))) ** 2 if len(samples) else np.zeros(1)
    return bool(power[power > 8 * median_filter(power, 25)].sum() > 0.3 * power.sum())
