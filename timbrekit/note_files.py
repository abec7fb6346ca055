"""Reading notes from a user's file."""

import math
from pathlib import Path
from typing import Any

from timbrekit.errors import UserError
from timbrekit.notes import Note, Notes
from timbrekit.tables import read_rows

_COLUMNS = ("start", "end", "pitch")


def read_notes(path: Path) -> Notes:
    """A MIDI file's pitched notes, or a table's.

    A table either has the columns `start`, `end` (seconds) and `pitch` (a MIDI number), or has no header and rows of
    onset, Hz and duration, as the URMP and vocadito annotations do.
    """
    notes = _read_midi(path) if path.suffix.lower() in (".mid", ".midi") else _read_table(path)
    if not notes:
        raise UserError(f"{path} holds no notes.")
    return tuple(sorted(notes))


def _read_midi(path: Path) -> list[Note]:
    from symusic import Score

    try:
        score = Score.from_midi(path.read_bytes(), ttype="second")
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    except (RuntimeError, ValueError, IndexError) as error:
        raise UserError(f"{path} is damaged, or is not a MIDI file.") from error
    tracks: Any = getattr(score, "tracks")  # noqa: B009  (its stubs lack the attribute)
    pitched = (note for track in tracks if not track.is_drum for note in track.notes)
    return [Note(note.time, note.end, note.pitch, note.velocity) for note in pitched if note.duration > 0]


def _read_table(path: Path) -> list[Note]:
    rows = read_rows(path)
    header = [cell.lower() for cell in rows[0][1]] if rows else []
    named = set(_COLUMNS) <= set(header)
    places = [header.index(column) for column in _COLUMNS] if named else [0, 1, 2]
    notes = []
    for line, cells in rows[named:]:
        cells = cells if named else " ".join(cells).split()  # annotations part their columns with any run of blanks
        try:
            start, second, third = (float(cells[place].replace(",", ".")) for place in places)
            end, pitch = (second, third) if named else (start + third, 69 + 12 * math.log2(second / 440))
            if not (0 <= start < end < math.inf and 16 <= pitch <= 111):  # mir_eval takes 20 Hz to 5 kHz
                raise ValueError
        except (ValueError, IndexError):
            raise UserError(
                f"{path}, line {line}, is not a note from 20 Hz to 5 kHz. Give the columns start, end and pitch "
                "(seconds, and a MIDI number), or no header and rows of onset, Hz and duration."
            ) from None
        notes.append(Note(start, end, pitch))
    return notes
