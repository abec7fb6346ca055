"""Notes and operations on them, independent of any instrument."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

LOWEST_KEY, KEYS = 21, 88


@dataclass(frozen=True, order=True)
class Note:
    """Times are in seconds. `pitch` is a MIDI number (60 is middle C), with a fraction if it was measured."""

    start: float
    end: float
    pitch: float
    velocity: int = 90


Notes = tuple[Note, ...]


def midi_to_hz(pitch: ArrayLike) -> np.ndarray:
    return 440.0 * 2.0 ** ((np.asarray(pitch, dtype=np.float64) - 69) / 12)


def hz_to_midi(hz: ArrayLike) -> np.ndarray:
    """MIDI pitches with their fractions, in the precision of `hz`."""
    return 69 + 12 * np.log2(np.asarray(hz) / 440)


def transpose(notes: Iterable[Note], semitones: int) -> Notes:
    return tuple(replace(note, pitch=note.pitch + semitones) for note in notes)


def delay(notes: Iterable[Note], seconds: float) -> Notes:
    return tuple(replace(note, start=note.start + seconds, end=note.end + seconds) for note in notes)


def excerpt(notes: Iterable[Note], start: float, seconds: float, shortest: float = 0.05) -> Notes:
    """The notes that sound in a window, cut to it and moved to time 0, without those under `shortest` seconds."""
    cut = (replace(note, start=max(note.start, 0.0), end=min(note.end, seconds)) for note in delay(notes, -start))
    return tuple(note for note in cut if note.end - note.start >= shortest)


def sounding_hz(notes: Sequence[Note], times: np.ndarray) -> list[np.ndarray]:
    """For each of `times`, the distinct frequencies that sound, lowest first."""
    starts, ends, pitches = (np.array([getattr(note, key) for note in notes]) for key in ("start", "end", "pitch"))
    return [midi_to_hz(np.unique(pitches[(starts <= time) & (time < ends)])) for time in times]


def is_polyphonic(notes: Iterable[Note]) -> bool:
    """Whether notes overlap for more than a tenth of the time that they sound. Legato overlaps a little."""
    total = overlap = reached = 0.0
    for note in sorted(notes):
        total += note.end - note.start
        overlap += max(0.0, min(reached, note.end) - note.start)
        reached = max(reached, note.end)
    return overlap > 0.1 * (total - overlap)


def melody_hz(notes: Iterable[Note], times: np.ndarray) -> np.ndarray:
    """For each of the rising `times`, the frequency of the sounding note that began last, or 0."""
    hz = np.zeros(len(times))
    for note in sorted(notes):
        hz[slice(*np.searchsorted(times, (note.start, note.end)))] = midi_to_hz(note.pitch)
    return hz


def top_voice(notes: Iterable[Note], together: float = 0.03) -> Notes:
    """One voice: the highest of the notes that start `together`, each cut short where the next one starts."""
    voice: list[Note] = []
    for note in sorted(notes):
        if not voice or note.start - voice[-1].start > together:
            voice.append(note)
        elif note.pitch > voice[-1].pitch:
            voice[-1] = note
    ends = [*(note.start for note in voice[1:]), np.inf]
    return tuple(replace(note, end=min(note.end, end)) for note, end in zip(voice, ends, strict=False))


# Piano rolls: 88 keys from A0, with frame `i` at `times[i]`.


def note_table(parts: Iterable[tuple[int, Iterable[Note]]]) -> np.ndarray:
    """Rows of (start, end, key, number) from (number, notes). Notes off the keyboard are left out."""
    rows = [(note.start, note.end, round(note.pitch) - LOWEST_KEY, number) for number, notes in parts for note in notes]
    table = np.array(rows, np.float64).reshape(-1, 4)
    return table[(table[:, 2] >= 0) & (table[:, 2] < KEYS)]


def piano_roll(table: np.ndarray, parts: int, times: np.ndarray) -> np.ndarray:
    """(parts, KEYS, frames), true where a note of the `note_table` sounds."""
    roll = np.zeros((parts, KEYS, len(times)), bool)
    table = table[(table[:, 1] > times[0]) & (table[:, 0] <= times[-1])]
    for (first, last), (key, number) in zip(
        np.searchsorted(times, table[:, :2]), table[:, 2:].astype(int), strict=True
    ):
        roll[number, key, first:last] = True
    return roll
