"""Reading notes and pitch curves from annotation files."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from timbrekit.errors import UserError
from timbrekit.midi_files import is_midi_file, read_midi
from timbrekit.notes import Note, Notes
from timbrekit.tables import number_in, read_rows

Row = TypeVar("Row")
_COLUMNS = ("start", "end", "pitch")
_STEPS = {"c": 0, "d": 2, "e": 4, "f": 5, "g": 7, "a": 9, "b": 11}


def read_notes(path: Path) -> Notes:
    """A MIDI file's pitched notes, or a table's.

    A table has the columns `start`, `end` (seconds) and `pitch` (a MIDI number). Or it has no header, and rows of
    onset, Hz and duration as in URMP, or of onset, offset and note name as in PHENICX.
    """
    if is_midi_file(path):
        return tuple(sorted(note for part in read_midi(path).parts for note in part.notes))
    rows = read_rows(path)
    header = [cell.lower() for cell in rows[0][1]] if rows else []
    if set(_COLUMNS) <= set(header):
        places = [header.index(column) for column in _COLUMNS]
        notes = _parsed(path, rows[1:], lambda cells: _note(*(number_in(cells[place]) for place in places)), _NOTE)
    else:
        notes = _parsed(path, rows, _unlabelled_note, _NOTE)
    if not (sounding := [note for note in notes if note.end > note.start]):
        raise UserError(f"{path} holds no notes.")
    return tuple(sorted(sounding))


def read_f0(path: Path) -> np.ndarray:
    """(2, frames): seconds, and Hz with 0 where unvoiced, from rows of the two."""
    curve = np.array(_parsed(path, read_rows(path), _f0_frame, "a time and a frequency"), float).reshape(-1, 2).T
    if curve.size == 0 or (np.diff(curve[0]) <= 0).any():
        raise UserError(f"{path} holds no pitch curve whose times rise.")
    return curve


_NOTE = (
    "a note from 20 Hz to 5 kHz. Give the columns start, end and pitch (seconds, and a MIDI number), "
    "or no header and rows of onset, Hz and duration"
)


def _parsed(
    path: Path, rows: Sequence[tuple[int, list[str]]], parse: Callable[[list[str]], Row], what: str
) -> list[Row]:
    parsed = []
    for line, cells in rows:
        try:
            parsed.append(parse(cells))
        except (ValueError, LookupError):
            raise UserError(f"{path}, line {line}, is not {what}.") from None
    return parsed


def _words(cells: list[str]) -> list[str]:
    """Annotations part their columns with any run of blanks."""
    return " ".join(cells).split()


def _note(start: float, end: float, pitch: float) -> Note:
    if not (0 <= start <= end and 16 <= pitch <= 111):  # mir_eval takes 20 Hz to 5 kHz
        raise ValueError
    return Note(start, end, pitch)


def _unlabelled_note(cells: list[str]) -> Note:
    start, second, third = _words(cells)[:3]
    if (name := third.lower())[0] in _STEPS:
        octave = int(name[1:].lstrip("#b"))
        return _note(
            number_in(start),
            number_in(second),
            12 * (octave + 1) + _STEPS[name[0]] + name.count("#") - name[1:].count("b"),
        )
    return _note(number_in(start), number_in(start) + number_in(third), 69 + 12 * math.log2(number_in(second) / 440))


def _f0_frame(cells: list[str]) -> tuple[float, float]:
    time, hz = map(number_in, _words(cells))
    return time, max(hz, 0.0)
