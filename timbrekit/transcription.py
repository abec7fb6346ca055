"""Notes for several instruments, read from a piano roll, which can be written as MIDI or rendered to audio."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import mido
import numpy as np

from timbrekit.errors import UserError
from timbrekit.instruments import find_instrument
from timbrekit.io.files import write_atomically
from timbrekit.io.soundfonts import SoundFont
from timbrekit.rendering.sampler import Rendering, renderer_for
from timbrekit.symbolic.midi import Part
from timbrekit.symbolic.notes import LOWEST_KEY, Note, Notes

_VELOCITY, _FEWEST_FRAMES = 100, 2
_TICKS_A_SECOND = 500  # exact for frames of 32 ms, and few enough for every reader to open hours of music
_CHANNELS = [channel for channel in range(16) if channel != 9]  # the tenth is for drums


@dataclass(frozen=True)
class Transcription:
    """The notes of a piece. `parts` maps each instrument that plays to its notes."""

    parts: Mapping[str, Notes]

    @classmethod
    def of_roll(cls, roll: np.ndarray, instruments: Sequence[str], period: float) -> "Transcription":
        """Each run of two or more active frames is a note. `roll` is (instruments, KEYS, frames `period` apart)."""
        parts = {}
        for name, track in zip(instruments, roll, strict=True):
            keys, edges = np.nonzero(np.diff(track.astype(bool), prepend=False, append=False))
            notes = [
                Note(max(first - 0.5, 0) * period, (end - 0.5) * period, LOWEST_KEY + key, _VELOCITY)
                for key, first, end in zip(keys[::2].tolist(), edges[::2].tolist(), edges[1::2].tolist(), strict=True)
                if end - first >= _FEWEST_FRAMES
            ]
            if notes:
                parts[name] = tuple(sorted(notes))
        return cls(parts)

    def write(self, path: str | Path) -> None:
        """Write a standard MIDI file at 120 beats a minute, with a named track for each instrument."""
        check_midi_name(Path(path))
        file = mido.MidiFile(ticks_per_beat=_TICKS_A_SECOND // 2, charset="utf-8")
        file.add_track().append(mido.MetaMessage("set_tempo", tempo=500_000))
        for number, (name, notes) in enumerate(self.parts.items()):
            track, channel, now = file.add_track(name), _CHANNELS[number % len(_CHANNELS)], 0
            track.append(mido.Message("program_change", channel=channel, program=_program(name)))
            events = [(round(note.start * _TICKS_A_SECOND), note.velocity, note.pitch) for note in notes]
            events += [(round(note.end * _TICKS_A_SECOND), 0, note.pitch) for note in notes]
            for tick, velocity, pitch in sorted(events):
                fields = {"channel": channel, "note": round(pitch), "velocity": velocity, "time": tick - now}
                track.append(mido.Message("note_on" if velocity else "note_off", **fields))
                now = tick
        file.save(file=(buffer := io.BytesIO()))
        write_atomically(Path(path), buffer.getvalue())

    def rendered(self, samples: int, sample_rate: int, soundfont: SoundFont) -> np.ndarray:
        total, seconds = np.zeros(samples, np.float32), samples / sample_rate + 0.1
        for name, notes in self.parts.items():
            rendering = Rendering(Part(notes, _program(name)), seconds, soundfont, renderer_for(soundfont))
            total += rendering.load(sample_rate)[:samples]
        return total


def check_midi_name(path: Path) -> None:
    if path.suffix.lower() not in (".mid", ".midi"):
        raise UserError(f"cannot write {path}: the name must end in .mid or .midi.")


def _program(name: str) -> int:
    """An instrument's General MIDI program, or the piano's if it is not in `INSTRUMENTS`."""
    player = find_instrument(name)
    return player.programs[0] if player else 0
