"""A user's MIDI files as audio sources, and their index."""

import hashlib
import json
import multiprocessing
import os
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from timbrekit.errors import UserError
from timbrekit.hashing import digest, generator
from timbrekit.instruments import Instrument, instrument_of_program
from timbrekit.io.cache import cache_folder, file_stamp, write_entry
from timbrekit.io.soundfonts import SoundFont
from timbrekit.progress import progress
from timbrekit.rendering.sampler import VERSION, Renderer, Rendering, player_identity
from timbrekit.symbolic.midi import MidiScore, Part, midi_bytes, parse_midi, read_midi
from timbrekit.symbolic.notes import Notes, delay, excerpt, top_voice, transpose

CELL_SECONDS = 8.0
FEWEST_ONSETS = 4
RELEASE_SECONDS = 0.5
_VERSION = 2
_BATCH = 500
_MOST_WORKERS = 8
_TELLING_STEPS = 24  # intervals, of at least five sizes, needed for a melody to identify a song


# A part of a user's MIDI file as an audio source. The file is read only when the part is rendered.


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


# An index of many MIDI files, kept in the cache. Only files that are new or changed are parsed again.


class Indexed(NamedTuple):
    """The index entry of one file. It is a tuple, since there are very many and they are stored as JSON.

    `tune` is the same for files whose part with the most notes has the same intervals, in any key, tempo or program.
    `programs` and `counts` hold each pitched part's program and note count. A file with a `fault` has neither.
    `patterns` is true of a type 2 file.
    """

    stamp: str
    fault: str = ""
    md5: str = ""
    tune: str = ""
    seconds: float = 0.0
    programs: Sequence[int] = ()
    counts: Sequence[int] = ()
    patterns: bool = False


def index_midi(root: Path, paths: Sequence[str]) -> list[Indexed]:
    """The index entry of each of `paths`, which are under `root`."""
    file = cache_folder() / "midi" / f"{digest(_VERSION, str(root.resolve()))[:32]}.json"
    known: dict[str, Indexed] = {}
    with suppress(OSError, ValueError, TypeError, AttributeError):
        known = {name: Indexed(*fields) for name, fields in json.loads(file.read_bytes()).items()}
    skip = len(str(root))
    stale = [path for path in paths if path[skip:] not in known or known[path[skip:]].stamp != file_stamp(path)]
    known.update((path[skip:], entry) for path, entry in zip(stale, _index_all(stale), strict=True))
    if stale:
        write_entry(
            file, json.dumps({path[skip:]: known[path[skip:]] for path in paths}, separators=(",", ":")).encode()
        )
    return [known[path[skip:]] for path in paths]


def index_file(path: str) -> Indexed:
    stamp = file_stamp(path)
    try:
        data = midi_bytes(path)
        score = parse_midi(data, path)
    except UserError as error:
        return Indexed(stamp, str(error).replace(path, "it"))
    programs, counts = [part.program for part in score.parts], [part.count for part in score.parts]
    md5 = hashlib.md5(data, usedforsecurity=False).hexdigest()  # Lakh's own name for a file
    return Indexed(stamp, "", md5, _tune(score), round(score.seconds, 2), programs, counts, score.patterns)


def _tune(score: MidiScore) -> str:
    steps = np.diff(max(score.parts, key=lambda part: part.count).pitches).tobytes()
    telling = len(steps) >= _TELLING_STEPS and len(set(steps)) >= 5
    return hashlib.blake2b(steps, digest_size=8).hexdigest() if telling else ""


def _index_batch(paths: Sequence[str]) -> list[Indexed]:
    return [index_file(path) for path in paths]


def _index_all(paths: Sequence[str]) -> Iterator[Indexed]:
    batches = [paths[start : start + _BATCH] for start in range(0, len(paths), _BATCH)]
    # Only by forking: a spawned worker would run the user's script again.
    if len(batches) < 4 or sys.platform != "linux" or multiprocessing.current_process().daemon:
        for batch in progress(batches, "indexing MIDI", "batch"):
            yield from _index_batch(batch)
        return
    workers = min(len(os.sched_getaffinity(0)), _MOST_WORKERS)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"))
    try:
        for job in progress([pool.submit(_index_batch, batch) for batch in batches], "indexing MIDI", "batch"):
            yield from job.result()
    finally:
        pool.shutdown(cancel_futures=True)
