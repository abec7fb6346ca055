"""A part of a user's MIDI file as an audio source. The file is read only when the part is rendered."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from timbrekit.errors import UserError
from timbrekit.hashing import generator
from timbrekit.instruments import Instrument, instrument_of_program
from timbrekit.io.soundfonts import SoundFont
from timbrekit.rendering.sampler import VERSION, Renderer, Rendering, player_identity
from timbrekit.symbolic.midi_files import read_midi
from timbrekit.symbolic.midi_messages import Part
from timbrekit.symbolic.notes import Notes, delay, excerpt, top_voice, transpose

CELL_SECONDS = 8.0
FEWEST_ONSETS = 4
RELEASE_SECONDS = 0.5


@dataclass(frozen=True, eq=False, slots=True)
class PlayedPart:
    """Part `number` of the file whose bytes have the hash `md5`, rendered on `program`.

    With `cells`, only that many 8 s segments are rendered, each transposed by up to `semitones` either way. A
    monophonic instrument gets the top voice. The notes are shifted by octaves into the instrument's range.
    `patterns` says that the file is of type 2, whose renders have keys of their own.
    """

    path: str
    md5: str
    number: int
    program: int
    soundfont: SoundFont
    renderer: Renderer
    cells: int | None = None
    semitones: int = 0
    patterns: bool = False

    @property
    def identity(self) -> object:
        player = player_identity(self.soundfont, self.renderer)
        settings = self.number, self.program, self.soundfont.sha256, player, self.cells, self.semitones
        return "patterns" if self.patterns else "part", 1, VERSION, self.md5, settings

    @property
    def played(self) -> Sequence[tuple[SoundFont, int]]:
        return [(self.soundfont, self.program)]

    def load(self, sample_rate: int) -> np.ndarray:
        notes = self.notes()
        seconds = max(note.end for note in notes) + RELEASE_SECONDS
        seconds = (
            seconds if self.cells is None else CELL_SECONDS * np.ceil((seconds - RELEASE_SECONDS) / CELL_SECONDS - 1e-6)
        )
        return Rendering(Part(notes, self.program), float(seconds), self.soundfont, self.renderer).load(sample_rate)

    def notes(self) -> Notes:
        parts, player = read_midi(Path(self.path)).parts, instrument_of_program(self.program)
        if self.number >= len(parts):
            raise UserError(f"{self.path} has changed since it was listed.")
        notes = parts[self.number].notes
        notes = top_voice(notes) if player and not player.chordal else notes
        stretches = [notes] if self.cells is None else self._cells(notes)
        fitted = (delay(into_range(one, player), place * CELL_SECONDS) for place, one in enumerate(stretches) if one)
        if not (played := tuple(note for stretch in fitted for note in stretch)):
            raise UserError(f"{self.path} has no note that its part's instrument can play.")
        return played

    def _cells(self, notes: Notes) -> list[Notes]:
        """Segments of a fixed 8 s grid, drawn at random among those with enough onsets, or else with the most."""
        rng = generator("cells", self.md5, self.number)
        onsets = Counter(int(note.start // CELL_SECONDS) for note in notes)
        full = sorted(cell for cell, count in onsets.items() if count >= min(FEWEST_ONSETS, max(onsets.values())))
        return [
            transpose(
                excerpt(notes, cell * CELL_SECONDS, CELL_SECONDS, 0.01),
                int(rng.integers(-self.semitones, self.semitones + 1)),
            )
            for cell in rng.permutation(full)[: self.cells].tolist()
        ]


def into_range(notes: Notes, player: Instrument | None) -> Notes:
    """Shift notes by the fewest octaves that bring most of them into range. Drop those still over an octave out."""
    if player is None:
        return tuple(note for note in notes if 0 <= note.pitch <= 127)
    pitches = np.array([note.pitch for note in notes])

    def merit(shift: int) -> tuple[int, int]:
        return int(np.sum((player.low <= pitches + shift) & (pitches + shift <= player.high))), -abs(shift)

    moved = transpose(notes, max(range(-60, 61, 12), key=merit))
    return tuple(note for note in moved if player.low - 12 <= note.pitch <= player.high + 12)
