"""Playing a performed melody again on another instrument's notes, along the performance's own pitch and level.

Only those two curves cross over. The spectrum and the attacks are the new notes', and the room's tail is cut off.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import binary_closing, gaussian_filter1d, maximum_filter1d, median_filter
from scipy.signal import find_peaks

from timbrekit.level import frame_rms
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.pitch.crepe import track_refined
from timbrekit.rendering.note_analysis import RATE, SAMPLE_RMS, NoteFacts, read_at
from timbrekit.symbolic.notes import hz_to_midi

VERSION = 1  # part of the identity of what is played
_HOP = 128
_PERIOD = _HOP / SAMPLE_RATE
# Lengths in frames of 8 ms.
_SHORTEST, _BRIDGED, _ATTACK, _TAIL = 5, 5, 10, 60
_STEP = 0.7  # semitones from a note's pitch so far, which start a new note if they last
_DIP_DB = 6.0  # a dip in level this deep parts two attacks
_TAIL_DB = 12.0  # a fall this deep within `_TAIL` frames is the room's decay, and no longer the player
_FADE, _RELEASE = 0.012, 0.04  # seconds: each side of a slur, and after the end of a note
_LONGEST_ATTACK = 0.05  # seconds of a recorded attack that are kept: a slower one would make the note late
Sample = tuple[NoteFacts, np.ndarray]  # as `analyse_note` gives it


@dataclass(frozen=True, eq=False)
class _PlayedNote:
    """A note from frame `first` on. `pitch` is in MIDI numbers, and `level_db` has a value for the same frames."""

    first: int
    pitch: np.ndarray
    level_db: np.ndarray
    attacked: bool

    @property
    def end(self) -> int:
        return self.first + len(self.pitch)


def play_along(melody: np.ndarray, samples: Sequence[Sample]) -> np.ndarray:
    """A 16 kHz `melody` played on `samples`, which have no vibrato of their own. The result is at `RATE`."""
    mix, notes = np.zeros(round(len(melody) * RATE / SAMPLE_RATE), np.float32), list(_played_notes(melody))
    for note, following in pairwise([*notes, None]):
        assert note is not None
        nearest = min(samples, key=lambda sample: abs(sample[0].pitch - np.median(note.pitch)))
        _add_note(mix, note, nearest, following is not None and following.first == note.end)
    return mix


def _played_notes(melody: np.ndarray) -> Iterator[_PlayedNote]:
    curve = track_refined(melody, _HOP)
    pitch = median_filter(hz_to_midi(curve.held()), 3, mode="nearest")
    level_db = 10 * np.log10(gaussian_filter1d(frame_rms(melody, _HOP) ** 2, 1.5) + 1e-12)
    dips, _ = find_peaks(-level_db, prominence=_DIP_DB)
    sounding = curve.voiced | binary_closing(curve.voiced, np.ones(_BRIDGED))
    edges = np.union1d(np.flatnonzero(np.diff(np.r_[False, sounding, False])), dips)
    for start, stop in pairwise(edges.tolist()):
        if not sounding[start]:
            continue
        attacked = True
        for first, end in pairwise([*(start + step for step in _steps(pitch[start:stop])), stop]):
            length = _before_the_tail(level_db[first:end])
            if length >= _SHORTEST:
                own = slice(first, first + length)
                yield _PlayedNote(first, _without_slips(pitch[own]), _without_attack(level_db[own], attacked), attacked)
            attacked = not _SHORTEST <= length == end - first


def _steps(pitch: np.ndarray) -> list[int]:
    """The first frame of each note in an unbroken curve."""
    starts = [0]
    for frame in range(len(pitch) - _SHORTEST + 1):
        if frame - starts[-1] >= _SHORTEST:
            away = pitch[frame : frame + _SHORTEST] - np.median(pitch[starts[-1] : frame])
            if away.min() > _STEP or away.max() < -_STEP:
                starts.append(frame)
    return starts


def _before_the_tail(level_db: np.ndarray) -> int:
    """The number of a note's frames before only its reverberation is left."""
    recent = maximum_filter1d(level_db, _TAIL, mode="nearest", origin=(_TAIL - 1) // 2)
    return int(np.argmax(np.r_[level_db < recent - _TAIL_DB, True]))


def _without_slips(pitch: np.ndarray) -> np.ndarray:
    """The curve without the frames in which the tracker leapt away from the note."""
    near = np.flatnonzero(np.abs(pitch - np.quantile(pitch, 0.5, method="lower")) < 2)
    return np.interp(np.arange(len(pitch)), near, pitch[near])


def _without_attack(level_db: np.ndarray, attacked: bool) -> np.ndarray:
    """The level's slow course. An attacked note starts at the level that its attack reaches."""
    if attacked:
        peak = int(level_db[:_ATTACK].argmax())
        level_db = np.r_[np.full(peak, level_db[peak]), level_db[peak:]]
    return gaussian_filter1d(level_db, 3, mode="nearest")


def _add_note(mix: np.ndarray, note: _PlayedNote, sample: Sample, followed: bool) -> None:
    """Add one note to `mix`. It fades under a note that follows at once, and is otherwise released."""
    facts, sound = sample
    start, stop = (note.first - 0.5) * _PERIOD, (note.end - 0.5) * _PERIOD
    begin, finish = start - _FADE, stop + (_FADE if followed else _RELEASE)
    first, end = max(round(begin * RATE), 0), min(round(finish * RATE), len(mix))
    times, frames = np.arange(first, end) / RATE, np.arange(note.first, note.end) * _PERIOD
    speed = 2 ** ((np.interp(times, frames, note.pitch) - facts.pitch) / 12)
    skipped = max(facts.body - _LONGEST_ATTACK * RATE, 0) if note.attacked else facts.body
    rising = np.clip((times - begin) / (2 * _FADE), 0, 1)
    falling = np.clip((finish - times) / (finish - stop + _FADE), 0, 1)
    gain = 10 ** (np.interp(times, frames, note.level_db) / 20) * np.sin(np.pi / 2 * np.minimum(rising, falling))
    mix[first:end] += read_at(sound, skipped + np.cumsum(speed), int(facts.loop_start)) * gain / SAMPLE_RMS
