"""The notes of any clip: as chords if the note tracker finds several voices, and otherwise along one pitch curve."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import torch
from scipy.fft import rfft
from scipy.ndimage import binary_closing, maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d
from scipy.signal import find_peaks
from scipy.signal.windows import hann

from timbrekit.audio import resample
from timbrekit.level import frame_rms
from timbrekit.pitch import SAMPLE_RATE, PitchCurve
from timbrekit.pitch.crepe import track_refined
from timbrekit.pitch.tuning import tuning_cents
from timbrekit.spectra import as_tensor
from timbrekit.symbolic.notes import hz_to_midi, midi_to_hz
from zoo.graft.notes import FRAME_RATE, TrackedNote, decibels, is_struck, runs
from zoo.graft.tracker import HOP, KEYS, NoteTracker

_ON, _OFF, _STARTS = 0.5, 0.3, 0.4  # probabilities: that a note must reach, at which it ends, and of an onset
_SHORTEST_IN_A_CHORD, _SHORTEST_UNANNOUNCED = 4, 12  # frames, with an onset and without one
_WINDOW, _BINS = 1024, 384  # up to 6 kHz
_ITERATIONS = 8
_SHORTEST = 4  # frames
_GAP = 7  # frames. A tracker loses the pitch for less than this at a change of note
_NOTE_COST = 2.5  # in squared semitones: more than half a cycle of a wide vibrato gains by being a note
_LOOK_BACK = 400  # frames
_STEP_FRAMES = 3
_EDGE = 4  # frames
_REPEAT_DB = 6.0
_HIGHEST_RUMBLE, _RUMBLE_DB = 52, 12.0  # a MIDI pitch, and how far under the tune's level
_CHORDS_ABOVE = 0.3  # the fraction of the sounding frames that have several voices
_SURE_ABOVE = 0.95
_OVERLAP_FRAMES = 9  # two keys that overlap for less are a legato
_REPEATS_ABOVE = 0.7  # the probability of an onset within a note of a melody
_EARLY_FRAMES = 3
_TOGETHER_FRAMES, _TOGETHER_SHARE = 5, 0.15  # chords start this close, in at least this fraction of their notes


# The notes of several voices, from the note tracker's probabilities.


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
            least = _SHORTEST_IN_A_CHORD if start in own or start < 3 else _SHORTEST_UNANNOUNCED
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


# The notes of one voice, from its pitch curve and its level.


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


@dataclass(frozen=True)
class Tracked:
    """A clip's notes, in order of their starts."""

    notes: list[TrackedNote]
    polyphonic: bool

    @cached_property
    def struck(self) -> bool:
        return is_struck([note.level_db for note in self.notes], self.polyphonic)


def track(
    samples: np.ndarray, sample_rate: int, tracker: NoteTracker | None, device: torch.device | str = "cpu"
) -> Tracked:
    """Find the notes. Without a `tracker`, only one voice is followed. The networks run on `device`."""
    samples = resample(samples, sample_rate, SAMPLE_RATE)
    if tracker is None:
        return Tracked(_melody(samples, device), False)
    tuning = tuning_cents(samples, SAMPLE_RATE) / 100
    with torch.no_grad():
        sounding, starting = tracker(as_tensor(samples)[None].to(device), tuning)[:, 0].sigmoid().cpu().numpy()
    voices = (minimum_filter1d(sounding, _OVERLAP_FRAMES, axis=0) > 0.5).sum(1)
    if (voices > 1).sum() > _CHORDS_ABOVE * (voices > 0).sum():
        return Tracked(chord_notes(samples, sounding, starting, tuning), True)
    notes = _melody(samples, device, _named_hz(sounding, tuning))
    return Tracked([part for note in notes for part in _repeated(note, starting, tuning)], False)


def _melody(samples: np.ndarray, device: torch.device | str, named_hz: np.ndarray | None = None) -> list[TrackedNote]:
    curve = _in_every_frame(track_refined(samples, 2 * HOP, "tiny", device, named_hz), 1 + len(samples) // HOP)
    return without_rumble(melody_notes(curve, frame_rms(samples, HOP) ** 2))


def _named_hz(sounding: np.ndarray, tuning: float) -> np.ndarray:
    """In every other frame, the one key that the tracker is sure of, or else NaN. CREPE is spared those frames."""
    second, first = np.partition(sounding[::2], -2)[:, -2:].T
    hz = midi_to_hz(KEYS.start + sounding[::2].argmax(1) + tuning)
    return np.where((first > _SURE_ABOVE) & (second < 1 - _SURE_ABOVE), hz, np.nan)


def _in_every_frame(curve: PitchCurve, frames: int) -> PitchCurve:
    """CREPE is slow, so it gets every other frame. Between two of one note, the pitch is their mean."""
    before, after = (np.minimum((np.arange(frames) + later) // 2, len(curve.hz) - 1) for later in (0, 1))
    first, second = curve.held()[before], curve.held()[after]
    hz = np.where(np.abs(np.log2(second / first)) < 1 / 12, np.sqrt(first * second), second)
    return PitchCurve(hz, curve.voiced[before] | curve.voiced[after], 1 / FRAME_RATE)


def _repeated(note: TrackedNote, starting: np.ndarray, tuning: float) -> list[TrackedNote]:
    """The note, cut where the tracker finds its key played again with no dip in level."""
    if (key := round(note.key - tuning)) not in KEYS:
        return [note]
    onsets, _ = find_peaks(starting[note.start : note.end, key - KEYS.start], height=_REPEATS_ABOVE, distance=8)
    return note.split([onset for onset in onsets if 8 < onset < len(note) - 6])


# Where a note ends. The content's notes last as long as they ring, and the reference rings in its own way.


def phrased(tracked: Tracked, onto_struck: bool) -> list[TrackedNote]:
    """The notes to play, on an instrument that is struck or not."""
    notes, starts = tracked.notes, np.array([note.start for note in tracked.notes])
    if not tracked.polyphonic:  # a note is let go before the next one starts, so that its release does not cover it
        joined = {*starts.tolist()}
        return [_cut(one, len(one) - _EARLY_FRAMES) if one.end in joined else one for one in notes]
    gaps = np.diff(starts)
    if tracked.struck and not onto_struck and len(gaps) > 2 and np.mean(gaps < _TOGETHER_FRAMES) < _TOGETHER_SHARE:
        # A melody on strings that ring on. Held by a bow or a breath, it would pile up into clusters.
        return [*(_cut(one, max(gap, _TOGETHER_FRAMES)) for one, gap in zip(notes, gaps, strict=False)), notes[-1]]
    return notes


def _cut(note: TrackedNote, frames: int) -> TrackedNote:
    return note.split([frames])[0] if _EARLY_FRAMES < frames < len(note) else note
