"""Reading notes and pitch curves from annotation files."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from timbrekit.errors import UserError
from timbrekit.io.limits import MAX_NOTES, MAX_SECONDS
from timbrekit.io.tables import HERTZ, SECONDS, Table
from timbrekit.symbolic.midi import is_midi_file, read_midi
from timbrekit.symbolic.notes import Note, Notes, hz_to_midi

F0_COLUMNS = {"time": f"time{SECONDS}|seconds", "f0": f"(f0|frequency){HERTZ}"}
_NOTE_COLUMNS = {"start": f"(start|onset){SECONDS}", "end": f"(end|offset){SECONDS}", "pitch": "pitch( midi)?|midi"}
_STEPS = {"c": 0, "d": 2, "e": 4, "f": 5, "g": 7, "a": 9, "b": 11}
_NOTE_NAME = re.compile(r"([a-g])([#♯]{0,2})([b♭]{0,2})(\d)")
_LOWEST, _HIGHEST = 16, 111  # mir_eval takes 20 Hz to 5 kHz
_HIGHEST_F0 = 20_000


def read_notes(path: Path) -> Notes:
    """A MIDI file's pitched notes, or a table's.

    A table has the columns `start`, `end` (seconds) and `pitch` (a MIDI number or a note name). Or it has no header,
    and rows of onset, Hz and duration as in URMP, or of onset, offset and note name as in PHENICX.
    """
    notes = [note for part in read_midi(path).parts for note in part.notes] if is_midi_file(path) else _listed(path)
    if not (sounding := [note for note in notes if note.end > note.start]):
        raise UserError(f"{path} holds no notes.")
    return tuple(sorted(sounding))


def read_f0(path: Path) -> np.ndarray:
    """(2, frames): seconds, and Hz with 0 where unvoiced. With no header, the table has just those two columns."""
    table = Table.read(path, F0_COLUMNS)
    table = table if table.header else table.without_header(*F0_COLUMNS)
    table.require(*F0_COLUMNS)
    times, hz = np.array(list(table.numbers(*F0_COLUMNS).values()))
    if times.size == 0 or (times[1:] <= times[:-1]).any():
        raise UserError(f"{path} holds no pitch curve whose times rise.")
    if np.abs(times).max() > MAX_SECONDS or hz.max() > _HIGHEST_F0:
        raise UserError(f"{path} is past the limit of {MAX_SECONDS} s or {_HIGHEST_F0} Hz. Give seconds and Hz.")
    return np.array([times, hz.clip(0)])


def _listed(path: Path) -> list[Note]:
    table = Table.read(path, _NOTE_COLUMNS)
    if len(table.rows) > MAX_NOTES:
        raise UserError(
            f"{path} has {len(table.rows):,} rows, past the limit of {MAX_NOTES:,} notes. Cut it into parts."
        )
    if not table.header:
        table = table.without_header(*_NOTE_COLUMNS)
        table = replace(table, rows=[(line, cells[:3]) for line, cells in table.rows])
        if not any(_NOTE_NAME.fullmatch(record["pitch"].lower()) for _, record in table.records()):
            return _checked(table, _measured(replace(table, names=("onset", "Hz", "duration"))))
    table.require(*_NOTE_COLUMNS)
    place = table.names.index("pitch")
    rows = [
        (line, [*cells[:place], *map(_numbered, cells[place : place + 1]), *cells[place + 1 :]])
        for line, cells in table.rows
    ]
    return _checked(table, list(map(Note, *replace(table, rows=rows).numbers(*_NOTE_COLUMNS).values())))


def _measured(table: Table) -> list[Note]:
    return [
        Note(onset, onset + duration, float(hz_to_midi(max(hz, 1))))
        for onset, hz, duration in zip(*table.numbers("onset", "Hz", "duration").values(), strict=True)
    ]


def _numbered(cell: str) -> str:
    """A note name's MIDI number, where C4 is 60. Any other cell stays as it is."""
    if not (name := _NOTE_NAME.fullmatch(cell.lower())):
        return cell
    step, sharps, flats, octave = name.groups()
    return str(12 * (int(octave) + 1) + _STEPS[step] + len(sharps) - len(flats))


def _checked(table: Table, notes: list[Note]) -> list[Note]:
    for (line, _), note in zip(table.rows, notes, strict=True):
        if not _LOWEST <= note.pitch <= _HIGHEST:
            raise UserError(
                f"{table.path}, line {line}, is not a note from 20 Hz to 5 kHz. Give the columns start, end and pitch "
                "(seconds, and a MIDI number), or no header and rows of onset, Hz and duration."
            )
        if not 0 <= note.start <= note.end <= MAX_SECONDS:
            raise UserError(
                f"{table.path}, line {line}: the note runs from {note.start:g} to {note.end:g}. "
                f"Give seconds that rise, within the limit of {MAX_SECONDS}."
            )
    return notes
