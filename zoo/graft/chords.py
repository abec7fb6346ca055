"""The notes of several voices, by non-negative matrix factorisation with a fixed harmonic comb for each key."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.fft import rfft
from scipy.ndimage import binary_closing, gaussian_filter1d, maximum_filter1d, uniform_filter1d
from scipy.signal import find_peaks
from scipy.signal.windows import hann

from timbrekit.pitch import SAMPLE_RATE
from timbrekit.pitch.tuning import tuning_cents
from zoo.graft.notes import FRAME_RATE, TrackedNote, decibels, runs

KEYS = np.arange(33, 97)
_HOP = SAMPLE_RATE // FRAME_RATE
_WINDOW = 2048
_STEPS, _HIGHEST = 3, 111  # steps to a semitone, and the MIDI pitch of the highest partial
_TONAL = 0.12  # of a frame's power, that its peaks must hold
_ROLLOFFS = (0.45, 1.2)  # of a bright and a dull comb: the exponent by which the harmonics fall with their number
_ITERATIONS = 30
_SPARSITY = 1.08
_ON, _OFF = 0.3, 0.18  # of the strongest key nearby: what a note must reach, and the level at which it ends
_SHORTEST, _SNAP = 9, 8  # frames: a note's least length, and how far its start may move to an onset
_REPEAT = 1.15  # the growth of a sounding key that makes a new note


@dataclass(frozen=True, eq=False)
class Peaks:
    """The frame, the MIDI pitch and the amplitude of each sinusoid in a clip."""

    frame: np.ndarray
    pitch: np.ndarray
    amplitude: np.ndarray


def spectral_peaks(samples: np.ndarray) -> Peaks:
    """The sinusoids in 16 kHz audio, within the range of the keys' partials. A frame of noise has none."""
    magnitudes = _magnitudes(samples, _WINDOW)
    logs = np.log(magnitudes + 1e-9)
    floor = 2 * np.exp(uniform_filter1d(logs, 41, axis=1))[:, 1:-1]  # noise has peaks too, but low ones
    below, middle, above = logs[:, :-2], logs[:, 1:-1], logs[:, 2:]
    frames, bins = np.nonzero((middle > below) & (middle >= above) & (magnitudes[:, 1:-1] > floor))
    below, middle, above = below[frames, bins], middle[frames, bins], above[frames, bins]
    offsets = 0.5 * (below - above) / (below - 2 * middle + above)
    amplitudes = np.exp(middle - 0.25 * (below - above) * offsets) - floor[frames, bins]
    pitches = 69 + 12 * np.log2((bins + 1 + offsets) * SAMPLE_RATE / _WINDOW / 440)
    sinusoidal = np.bincount(frames, amplitudes**2, len(logs)) > _TONAL * (magnitudes**2).sum(1) / 1.5  # Hann's width
    inside = sinusoidal[frames] & (pitches > KEYS[0] - 0.5) & (pitches < _HIGHEST - 1)
    return Peaks(frames[inside], pitches[inside], amplitudes[inside])


def chord_notes(samples: np.ndarray, peaks: Peaks) -> list[TrackedNote]:
    """The notes in 16 kHz audio, whose `spectral_peaks` are `peaks`. Each keeps one pitch, in the audio's tuning."""
    tuning = tuning_cents(samples, SAMPLE_RATE) / 100
    strengths, powers = _activations(_on_grid(peaks, tuning, 1 + len(samples) // _HOP))
    loudest = maximum_filter1d(strengths.max(1), 31)
    relative = strengths / np.maximum(loudest, 0.08 * loudest.max() + 1e-9)[:, None]
    onsets, notes = _onsets(samples), []
    for key, strength, share, power in zip(KEYS, strengths.T, relative.T, powers.T, strict=True):
        for first, last in runs(binary_closing(np.pad(share > _OFF, 2), np.ones(4, bool))[2:-2]):
            rising = first + int(np.argmax(strength[first:last] > 0.6 * strength[first : min(first + 20, last)].max()))
            edges = [_snapped(rising, onsets), *_played_again(strength, rising, last, onsets), last]
            for start, end in pairwise(edges):
                if (share[start:end] > _ON).sum() >= _SHORTEST:
                    notes.append(TrackedNote(start, np.full(end - start, key + tuning), decibels(power[start:end])))
    return sorted(notes, key=lambda note: note.start)


def _magnitudes(samples: np.ndarray, size: int) -> np.ndarray:
    """(frames, bins), scaled so that a sinusoid's peak is its amplitude."""
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(samples, size // 2), size)[::_HOP]
    return np.abs(rfft(frames * (hann(size, sym=False) * 4 / size).astype(np.float32)))


def _on_grid(peaks: Peaks, tuning: float, frames: int) -> np.ndarray:
    """The peaks' power, shaped (frames, steps), on a grid of pitch that starts a semitone under the lowest key."""
    grid = np.zeros((frames, _combs().shape[1]), np.float32)
    steps = np.rint((peaks.pitch - tuning - KEYS[0] + 1) * _STEPS).astype(int)
    np.add.at(grid, (peaks.frame, steps.clip(0, grid.shape[1] - 1)), peaks.amplitude**2 / 2)
    return grid


@cache
def _combs() -> np.ndarray:
    """(rolloffs x keys, steps): each key's harmonics, dull and bright. Each comb sums to 1."""
    grid = KEYS[0] - 1 + np.arange((_HIGHEST - KEYS[0] + 1) * _STEPS) / _STEPS
    numbers = np.arange(1, 21)
    away = grid - (KEYS[:, None] + 12 * np.log2(numbers))[..., None]
    teeth = np.exp(-0.5 * np.minimum(np.abs(away) / 0.22, 6) ** 2)
    combs = np.concatenate([numbers**-rolloff @ teeth for rolloff in _ROLLOFFS])
    return (combs / combs.sum(1, keepdims=True)).astype(np.float32)


def _activations(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each key's strength, on a compressed scale, and its share of the power. Both are shaped (frames, keys)."""
    wanted, combs = gaussian_filter1d(power**0.35, 0.6, axis=1), _combs()
    weights = wanted @ combs.T + 1e-9
    for _ in range(
        _ITERATIONS
    ):  # Lee and Seung's update for the Kullback-Leibler divergence, raised to favour few keys
        weights *= (wanted / (weights @ combs + 1e-9)) @ combs.T
        total = weights.sum(1, keepdims=True)
        weights = (weights / (total + 1e-12) + 1e-6) ** _SPARSITY
        weights *= total / weights.sum(1, keepdims=True)
    shares = weights * ((power / (weights @ combs + 1e-9)) @ combs.T)
    strengths, powers = (one.reshape(len(power), len(_ROLLOFFS), -1).sum(1) for one in (weights, shares))
    return uniform_filter1d(strengths, 3, axis=0), powers


def _onsets(samples: np.ndarray) -> np.ndarray:
    """The frames at which the spectrum suddenly rises. The short window places them better than the keys' long one."""
    levels = np.log1p(300 * _magnitudes(samples, 512))
    before = np.pad(maximum_filter1d(levels, 3, axis=1), ((2, 0), (0, 0)))[:-2]
    flux = (levels - before).clip(0).sum(1)
    return find_peaks(np.r_[0, flux], height=np.r_[0, 1.5 * uniform_filter1d(flux, 51) + 0.5], distance=6)[0] - 1


def _snapped(frame: int, onsets: np.ndarray) -> int:
    distances = np.abs(onsets - frame)
    return int(onsets[distances.argmin()]) if len(onsets) and distances.min() <= _SNAP else frame


def _played_again(strength: np.ndarray, first: int, last: int, onsets: np.ndarray) -> list[int]:
    """The onsets within a stretch of one key at which that key grows stronger."""
    inside = onsets[(onsets > first + _SHORTEST + 3) & (onsets < last - _SHORTEST)]
    return [
        int(one) for one in inside if strength[one + 4 : one + 9].mean() > _REPEAT * strength[one - 7 : one - 2].min()
    ]
