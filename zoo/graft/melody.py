"""The notes of one voice, from its pitch curve and its level."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import binary_closing, maximum_filter1d, median_filter, uniform_filter1d
from scipy.signal import find_peaks

from timbrekit.pitch import PitchCurve
from timbrekit.symbolic.notes import hz_to_midi, midi_to_hz
from zoo.graft.notes import FRAME_RATE, TrackedNote, decibels, runs

_SHORTEST = 4  # frames
_GAP = 7  # frames. A tracker loses the pitch for less than this at a change of note
_NOTE_COST = 2.5  # in squared semitones: more than half a cycle of a wide vibrato gains by being a note
_LOOK_BACK = 400  # frames
_STEP_FRAMES = 3
_EDGE = 4  # frames
_REPEAT_DB = 6.0
_HIGHEST_RUMBLE, _RUMBLE_DB = 52, 12.0  # a MIDI pitch, and how far under the tune's level


def melody_notes(curve: PitchCurve, power: np.ndarray) -> list[TrackedNote]:
    """`curve` and `power`, the mean square of the audio, are in graft's frames. A glide stays one note."""
    pitch = hz_to_midi(curve.held())
    voiced = curve.voiced | binary_closing(curve.voiced, np.ones(_GAP, bool))
    notes = []
    for first, last in runs(voiced):
        own = median_filter(pitch[first:last], 3, mode="nearest")
        for start, end in pairwise([0, *_steps(own), len(own)]):
            if end - start >= _SHORTEST:
                level_db = _without_ripple(power, first + start, first + end, own[start:end])
                parts = TrackedNote(first + start, own[start:end], level_db).split(_repetitions(level_db))
                notes += [replace(part, pitch=_steadied(part.pitch)) for part in parts]
    return notes


def without_rumble(notes: list[TrackedNote]) -> list[TrackedNote]:
    """Leave out what is both far under the tune and faint: a room's rumble, which CREPE can take for a note."""
    if not notes:
        return notes
    keys, peaks_db = np.transpose([(note.key, note.level_db.max()) for note in notes])
    weights = 10 ** (peaks_db / 20) * [len(note) for note in notes]
    key, peak_db = (np.average(one, weights=weights) for one in (keys, peaks_db))
    rumbles = (keys < min(key - 12, _HIGHEST_RUMBLE)) & (peaks_db < peak_db - _RUMBLE_DB)
    return [note for note, rumble in zip(notes, rumbles, strict=True) if not rumble]


def _repetitions(level_db: np.ndarray) -> list[int]:
    """The frames at which one pitch is played again: dips that the level leaves by `_REPEAT_DB` within 100 ms."""
    dips, _ = find_peaks(-level_db, prominence=_REPEAT_DB / 2, distance=2 * _SHORTEST, plateau_size=(1, None))
    ahead = maximum_filter1d(level_db, 11, origin=-5, mode="nearest")
    dips = dips[ahead[dips] - level_db[dips] >= _REPEAT_DB]
    return [int(dip) for dip in dips if _SHORTEST <= dip <= len(level_db) - _SHORTEST]


def _steps(pitch: np.ndarray) -> list[int]:
    """Where the pitch steps to another note, by optimal partitioning (Jackson et al., 2005) into constant parts."""
    sums, squares = np.r_[0, pitch.cumsum()], np.r_[0, (pitch**2).cumsum()]
    best, before = np.full(len(pitch) + 1, np.inf), np.zeros(len(pitch) + 1, int)
    best[0] = 0
    for end in range(_SHORTEST, len(pitch) + 1):
        starts = np.arange(max(end - _LOOK_BACK, 0), end - _SHORTEST + 1)
        costs = best[starts] + squares[end] - squares[starts] - (sums[end] - sums[starts]) ** 2 / (end - starts)
        best[end], before[end] = costs.min() + _NOTE_COST, starts[costs.argmin()]
    edges = [len(pitch)]
    while edges[0]:
        edges.insert(0, int(before[edges[0]]))
    steps = []
    for start, edge, end in zip(edges, edges[1:], edges[2:], strict=False):
        interval = abs(np.median(pitch[edge:end]) - np.median(pitch[start:edge]))
        sudden = abs(pitch[edge + _STEP_FRAMES - 1] - pitch[edge - _STEP_FRAMES])
        if interval > 0.6 and sudden > 0.5 * interval:
            steps.append(edge)
    return steps


def _without_ripple(power: np.ndarray, start: int, end: int, pitch: np.ndarray) -> np.ndarray:
    """The level in dB, over three periods or more. Over fewer it would beat against the pitch."""
    frames = 1 + 2 * int(3 * FRAME_RATE / midi_to_hz(np.median(pitch)) / 2 + 0.25)
    return decibels(uniform_filter1d(uniform_filter1d(power[start:end], frames), frames).clip(0))


def _steadied(pitch: np.ndarray) -> np.ndarray:
    """The pitch without the tracker's stray frames, and held at each end, where its window has the next note too."""
    usual, edge = median_filter(pitch, 15, mode="mirror"), min(_EDGE, (len(pitch) - 1) // 3)
    return np.pad(np.where(np.abs(pitch - usual) > 1.5, usual, pitch)[edge : len(pitch) - edge], edge, mode="edge")
