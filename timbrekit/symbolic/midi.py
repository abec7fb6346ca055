"""MIDI: reading files within limits, and the messages that play a part."""

import io
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import mido
import numpy as np

from timbrekit.errors import UserError
from timbrekit.io.files import read_bytes
from timbrekit.io.limits import MAX_MIDI_BYTES, MAX_MIDI_SECONDS, MAX_NOTES
from timbrekit.symbolic.notes import Note, Notes

SUFFIXES = frozenset({".mid", ".midi", ".kar"})
_END_OF_TRACK, _MARKER = b"\xff\x2f\x00", b"\xff\x06\x01."
CONTROL_RATE = 100  # values a second in a part's curves
BEND_RANGE = 12  # semitones each way
_TICKS_A_SECOND = 2000


# Reading MIDI files, within limits. Notes and programs are kept; controllers, pedals and bends are not.


@dataclass(frozen=True)
class MidiPart:
    """The pitched notes that one program plays on one track and channel."""

    program: int
    count: int
    track: Any  # symusic's

    @property
    def pitches(self) -> np.ndarray:
        return self.track.notes.numpy()["pitch"]

    @cached_property
    def notes(self) -> Notes:
        columns = self.track.notes.numpy()
        rows = zip(*(columns[key].tolist() for key in ("time", "duration", "pitch", "velocity")), strict=True)
        notes = (Note(round(start, 4), round(start + length, 4), *rest) for start, length, *rest in rows)
        return tuple(sorted(note for note in notes if note.end > note.start))


@dataclass(frozen=True)
class MidiScore:
    """`patterns` is true of a type 2 file, whose tracks are played one after another."""

    parts: tuple[MidiPart, ...]
    seconds: float
    patterns: bool = False


def is_midi_file(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def read_midi(path: Path) -> MidiScore:
    return parse_midi(midi_bytes(path), path)


def midi_bytes(path: Path | str) -> bytes:
    return read_bytes(path, MAX_MIDI_BYTES, "a MIDI file")


def parse_midi(data: bytes, name: object) -> MidiScore:
    from symusic import Score

    if not data:
        raise UserError(f"{name} is empty (0 bytes).")
    if data.startswith(b"RIFF") and data[8:12] == b"RMID":  # Windows' wrapper around a plain MIDI file
        data = data[20 : 20 + int.from_bytes(data[16:20], "little")]
    if not data.startswith(b"MThd"):
        raise UserError(f"{name} is not a MIDI file.")
    if data[12:13] >= b"\x80":
        raise UserError(f"{name} counts time in SMPTE frames, which is not read.")
    patterns = data[8:10] == b"\0\2"
    try:
        score: Any = Score.from_midi(data, ttype="second")  # it takes any file's tracks to play together
        played = _in_turn(data) if patterns else score.tracks
    except (RuntimeError, ValueError, IndexError, OverflowError, MemoryError) as error:
        cause = str(error).removeprefix("MiniMidi: ").removesuffix(": iostream error")
        raise UserError(f"{name} is a damaged MIDI file ({cause}).") from error
    tracks = [(track, count) for track in played if (count := track.note_num())]
    if (notes := sum(count for _, count in tracks)) > MAX_NOTES:
        raise UserError(f"{name} has {notes:,} notes, past the limit of {MAX_NOTES:,}.")
    parts = tuple(MidiPart(track.program, count, track) for track, count in tracks if not track.is_drum)
    if not parts:
        raise UserError(f"{name} holds only drums." if tracks else f"{name} holds no notes.")
    seconds = max(part.track.end() for part in parts)
    if seconds > MAX_MIDI_SECONDS:  # perhaps only by a stray controller; looking at the notes alone is slower
        seconds = max((note.end for part in parts for note in part.notes), default=0.0)
    if not 0 < seconds <= MAX_MIDI_SECONDS:
        raise UserError(
            f"{name} claims {seconds / 60:,.0f} minutes of music; the limit is from 0 to {MAX_MIDI_SECONDS // 60}."
        )
    return MidiScore(parts, seconds, patterns)


def _in_turn(data: bytes) -> list[Any]:
    """symusic's tracks for a type 2 file. Each pattern has its own tempo map, and starts where the last one ends.

    A program's notes in all patterns are one track, unless a pattern has that program on several channels.
    """
    from symusic import Score

    joined: dict[tuple[int, bool, int], Any] = {}
    start = 0.0
    for pattern in _patterns(data):
        score: Any = Score.from_midi(pattern, ttype="second")
        seen = Counter[tuple[int, bool]]()
        for track in (track for track in score.tracks if track.note_num()):
            seen[voice := (track.program, track.is_drum)] += 1
            moved = track.shift_time(start)
            if (first := joined.setdefault((*voice, seen[voice]), moved)) is not moved:
                first.notes.extend(moved.notes)
        start += max((marker.time for marker in score.markers), default=score.end())
    return list(joined.values())


def _patterns(data: bytes) -> Iterator[bytes]:
    """Each track as a file of its own. symusic drops the time of a track's end, so a marker is put there."""
    header = b"MThd\0\0\0\6\0\0\0\1" + data[12:14] + b"MTrk"
    place, left = 8 + int.from_bytes(data[4:8]), int.from_bytes(data[10:12])
    while left and place + 8 <= len(data):
        kind, size = data[place : place + 4], int.from_bytes(data[place + 4 : place + 8])
        events, place = data[place + 8 : place + 8 + size], place + 8 + size
        if kind == b"MTrk":
            left -= 1
            before, end, padding = events.rpartition(_END_OF_TRACK)
            events = (before if end and not any(padding) else events + b"\0") + _MARKER + b"\0" + _END_OF_TRACK
            yield header + len(events).to_bytes(4) + events


# A part for one instrument, and the MIDI messages that play it.


def _no_curve() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Part:
    """One program's notes. `bend` (semitones) and `swell` (amplitude, 0 to 1) are at `CONTROL_RATE`, or empty.

    `vibrato` is the share of `bend` that a recorded note with a vibrato of its own does without.
    """

    notes: Notes
    program: int
    bend: np.ndarray = field(default_factory=_no_curve)
    swell: np.ndarray = field(default_factory=_no_curve)
    vibrato: np.ndarray = field(default_factory=_no_curve)

    @property
    def identity(self) -> object:
        # Rounded far finer than MIDI resolves, so that the last bit of a sine cannot change a hash.
        notes = [[round(float(value), 6) for value in vars(note).values()] for note in self.notes]
        return notes, self.program, _bend_values(self.bend), _swell_values(self.swell)


def messages(part: Part) -> list[tuple[float, mido.Message]]:
    """(seconds, message) in playing order on channel 0, with the synthesiser's own reverb and chorus off."""
    controls = [(91, 0), (93, 0), (101, 0), (100, 0), (6, BEND_RANGE), (38, 0)]
    timed = [(0.0, mido.Message("program_change", program=part.program))]
    timed += [(0.0, mido.Message("control_change", control=control, value=value)) for control, value in controls]
    timed += [(time, mido.Message("pitchwheel", pitch=value)) for time, value in _changes(_bend_values(part.bend))]
    timed += [
        (time, mido.Message("control_change", control=11, value=value))
        for time, value in _changes(_swell_values(part.swell))
    ]
    held: dict[int, float] = {}
    for note in sorted(part.notes, reverse=True):
        # One key cannot sound twice: a note ends, at the latest, where the same key is struck again.
        key = round(note.pitch)
        end = min(note.end, held.get(key, np.inf))
        if _tick(end) > _tick(note.start):
            held[key] = note.start
            timed.append((note.start, mido.Message("note_on", note=key, velocity=note.velocity)))
            timed.append((end, mido.Message("note_off", note=key)))
    return sorted(timed, key=lambda event: (_tick(event[0]), event[1].type == "note_on"))


def midi_file(part: Part, seconds: float) -> bytes:
    """A standard MIDI file that lasts exactly `seconds`."""
    closing = (seconds, mido.Message("control_change", control=123))  # all notes off
    track, now = mido.MidiTrack(), 0
    for time, message in [*(event for event in messages(part) if event[0] < seconds), closing]:
        message.time, now = _tick(time) - now, _tick(time)
        track.append(message)
    buffer = io.BytesIO()
    mido.MidiFile(ticks_per_beat=_TICKS_A_SECOND // 2, tracks=[track]).save(file=buffer)  # the default 120 BPM
    return buffer.getvalue()


def _tick(seconds: float) -> int:
    return round(seconds * _TICKS_A_SECOND)


def _bend_values(semitones: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(semitones / BEND_RANGE * 8192), -8192, 8191).astype(np.int16)


def _swell_values(amplitude: np.ndarray) -> np.ndarray:
    return np.rint(127 * np.sqrt(np.clip(amplitude, 0, 1))).astype(np.int16)  # synthesisers square this controller


def _changes(values: np.ndarray) -> list[tuple[float, int]]:
    changed = np.flatnonzero(np.diff(values, prepend=np.inf))
    return [(index / CONTROL_RATE, int(values[index])) for index in changed.tolist()]
