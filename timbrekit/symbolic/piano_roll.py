"""Piano rolls: 88 keys from A0, with frame `i` at `times[i]`."""

from collections.abc import Iterable

import numpy as np

from timbrekit.symbolic.notes import Note

LOWEST_KEY, KEYS = 21, 88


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
