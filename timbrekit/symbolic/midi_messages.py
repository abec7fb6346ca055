"""A part for one instrument, and the MIDI messages that play it."""

import io
from dataclasses import dataclass, field

import mido
import numpy as np

from timbrekit.symbolic.notes import Notes

CONTROL_RATE = 100  # values a second in a part's curves
BEND_RANGE = 12  # semitones each way
_TICKS_A_SECOND = 2000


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
