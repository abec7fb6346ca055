"""The notes of several voices, from the note tracker's probabilities."""

from itertools import pairwise

import numpy as np
from scipy.fft import rfft
from scipy.ndimage import binary_closing, maximum_filter1d
from scipy.signal import find_peaks
from scipy.signal.windows import hann

from timbrekit.pitch import SAMPLE_RATE
from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.notes import TrackedNote, decibels, runs
from zoo.graft.tracker import HOP, KEYS

_ON, _OFF, _STARTS = 0.5, 0.3, 0.4  # probabilities: that a note must reach, at which it ends, and of an onset
_SHORTEST, _SHORTEST_UNANNOUNCED = 4, 12  # frames, with an onset and without one
_WINDOW, _BINS = 1024, 384  # up to 6 kHz
_ITERATIONS = 8


def chord_notes(samples: np.ndarray, sounding: np.ndarray, starting: np.ndarray, tuning: float) -> list[TrackedNote]:
    """The notes in 16 kHz audio, whose probabilities are (frames, keys). Each keeps one pitch, `tuning` above a key."""
    columns = np.flatnonzero(sounding.max(0) > _ON)
    spans = [(voice, *span) for voice, key in enumerate(columns) for span in _spans(sounding[:, key], starting[:, key])]
    roll, pitches = np.zeros((len(sounding), len(columns)), np.float32), KEYS.start + columns + tuning
    for voice, start, end in spans:
        roll[start:end, voice] = 1
    levels_db = decibels(_powers(samples, roll, pitches))
    notes = [
        TrackedNote(start, np.full(end - start, pitches[at]), levels_db[start:end, at]) for at, start, end in spans
    ]
    return sorted(notes, key=lambda note: note.start)


def _spans(sounding: np.ndarray, starting: np.ndarray) -> list[tuple[int, int]]:
    """The first frame and the end of each note of one key."""
    onsets = find_peaks(np.r_[0, starting, 0], height=_STARTS, distance=6)[0] - 1
    held = binary_closing(np.pad(sounding > _OFF, 3), np.ones(4, bool))[3:-3]
    spans = []
    for first, last in runs(held):
        own = onsets[(onsets >= first - 4) & (onsets < last - 4)].tolist()
        edges = [*own, last] if own and own[0] <= first + 6 else [first, *own, last]
        for start, end in pairwise(edges):
            least = _SHORTEST if start in own or start < 3 else _SHORTEST_UNANNOUNCED
            if (sounding[start:end] > _ON).sum() >= least:
                spans.append((start, end))
    return spans


def _powers(samples: np.ndarray, roll: np.ndarray, pitches: np.ndarray) -> np.ndarray:
    """Each key's part of the power in each frame, shaped like `roll`, by Lee and Seung's factorisation over combs."""
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(samples, _WINDOW // 2), _WINDOW)[::HOP]
    window = hann(_WINDOW, sym=False).astype(np.float32)
    magnitudes = np.abs(rfft(frames * window)[:, :_BINS]) * np.float32(2 / _WINDOW / (window @ window)) ** 0.5
    hz, f0_hz = np.arange(_BINS) * SAMPLE_RATE / _WINDOW, midi_to_hz(pitches)[:, None]
    numbers = np.rint(hz / f0_hz).clip(1)
    away = (hz - numbers * f0_hz) / (1.2 * hz[1] + 0.005 * hz)
    combs = ((np.exp(-np.minimum(away**2, 30)) + 1e-3) / numbers).astype(np.float32)
    combs /= combs.sum(1, keepdims=True)
    weights = maximum_filter1d(roll, 5, axis=0)
    for _ in range(_ITERATIONS):
        weights *= (magnitudes / (weights @ combs + 1e-12)) @ combs.T
    return weights**2 * ((magnitudes**2 / (weights**2 @ combs**2 + 1e-20)) @ combs.T**2)
