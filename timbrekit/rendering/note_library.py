"""Libraries of recorded notes, which stand wherever a SoundFont does: the fetched ones, and a user's own folder."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, field
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from timbrekit.audio import READER_VERSION, audio_among, audio_seconds, read_audio, warn_of_passed_over
from timbrekit.downloads.catalogue import data_folder, files_of, require
from timbrekit.errors import UserError
from timbrekit.hashing import digest
from timbrekit.instruments import Instrument, find_instrument, instrument, instrument_of_program, name_of_program
from timbrekit.io.cache import CacheError, cached, content_hash
from timbrekit.io.files import naming_faults
from timbrekit.io.limits import MAX_LIBRARY_NOTES, MAX_NOTE_SECONDS
from timbrekit.io.soundfonts import DEFAULT, KNOWN, SoundFont, find_soundfont
from timbrekit.progress import progress
from timbrekit.rendering.note_analysis import RATE, VERSION, NoteFacts, analyse_note

log = logging.getLogger(__name__)
# The fetched libraries, and the roles of the notes that each has.
FETCHED = {
    "recorded": ("judges", "per-target"),
    "recorded-judges": ("judges",),
    "recorded-per-target": ("per-target",),
}
OWN = "notes:"
# General MIDI's struck and plucked programs. Their notes die away, and are neither looped nor slurred.
RINGING = frozenset([*range(16), *range(24, 38), 45, 46, *range(104, 109), 114])


@dataclass(frozen=True)
class NoteFile:
    """The recording of one note. The notes of one `player` come from one instrument in one room.

    `sha256` keys all that is made from it. For a user's file, it covers the reader's version as well as the bytes.
    """

    path: Path
    sha256: str
    instrument: Instrument
    player: str

    @property
    def _identity(self) -> object:
        return VERSION, self.sha256, self._rings

    @property
    def _rings(self) -> bool:
        return self.instrument.programs[0] in RINGING

    def facts(self) -> NoteFacts:
        """Measure the note, once for each file. Raises `UserError` if it is not one pitched note."""

        def measure() -> np.ndarray:
            facts, sample = self._analyse()
            cached("note-samples", self._identity, lambda: sample)
            return np.array(astuple(facts), np.float64)

        return NoteFacts(*cached("note-facts", self._identity, measure).tolist())

    def sample(self) -> np.ndarray:
        return cached("note-samples", self._identity, lambda: self._analyse()[1])

    def _analyse(self) -> tuple[NoteFacts, np.ndarray]:
        if audio_seconds(self.path) > MAX_NOTE_SECONDS:
            raise UserError(f"{self.path} is past the limit of {MAX_NOTE_SECONDS} s for one note.")
        recording = read_audio(self.path).at(RATE)
        try:
            return analyse_note(recording, self._rings)
        except UserError as reason:
            raise UserError(f"{self.path} {reason}.") from reason


@dataclass(frozen=True)
class Take:
    """A measured note. `dynamic` ranks it among its player's notes, from 0 (softest) to 1 (loudest)."""

    file: NoteFile
    facts: NoteFacts
    dynamic: float


@dataclass(frozen=True)
class NoteLibrary(SoundFont):
    """Recorded notes in a SoundFont's place. `path` is the name that `find_library` finds it by."""

    files: tuple[NoteFile, ...] = field(default=(), compare=False, repr=False)

    @property
    def name(self) -> str:
        return str(self.path) if str(self.path) in FETCHED else f"{OWN}{self.path.name}"

    @cached_property
    def sha256(self) -> str:
        return digest(sorted((file.instrument.name, file.player, file.sha256) for file in self.files))

    @cached_property
    def samples_by_program(self) -> dict[int, frozenset[int]]:
        """Every program of an instrument plays all of that instrument's notes."""
        return {
            program: frozenset(number for number, file in enumerate(self.files) if file.instrument == row)
            for row in {file.instrument for file in self.files}
            for program in row.programs
        }

    def players(self, program: int) -> list[list[Take]]:
        """The usable takes of each player of the program's instrument. They are measured when first asked for."""
        row, name = instrument_of_program(program), name_of_program(program)
        if program not in self.samples_by_program:
            held = ", ".join(sorted({file.instrument.name for file in self.files}))
            raise UserError(f"{self.name} has no {name}, only: {held}. Name other notes, or a SoundFont.")
        if name not in self._players:
            self._players[name] = _measured([file for file in self.files if file.instrument == row], self.name)
        if not self._players[name]:
            raise UserError(f"{self.name} has no usable note of {name}. Give files that each hold one pitched note.")
        return self._players[name]

    @cached_property
    def _players(self) -> dict[str, list[list[Take]]]:
        return {}


def find_library(name: str | Path = DEFAULT) -> SoundFont:
    """A SoundFont as `find_soundfont` finds it, a fetched library of recorded notes, or `notes:FOLDER`."""
    text = str(name)
    if text in FETCHED or text.startswith(OWN):
        if Path(text).is_file():
            _say_once(f"'{text}' is taken to be your SoundFont file of that name, and not recorded notes")
        elif text in FETCHED:
            return _fetched(text, data_folder())
        else:
            return _own(Path(text.removeprefix(OWN)).expanduser().absolute())
    elif name not in (DEFAULT, *KNOWN) and not Path(name).is_file():
        names = ", ".join([DEFAULT, *KNOWN, *FETCHED, f"{OWN}FOLDER"])
        raise UserError(f"no SoundFont '{name}'. Name a .sf2 or .sf3 file, or one of: {names}.")
    return find_soundfont(name)


def is_missing(program: int, fonts: Sequence[SoundFont]) -> bool:
    """Whether `fonts` are all libraries of recorded notes without this program. A SoundFont should have every one."""
    return all(isinstance(font, NoteLibrary) and program not in font.samples_by_program for font in fonts)


@cache
def _say_once(message: str) -> None:
    log.warning("%s", message)


@cache
def _fetched(name: str, folder: Path) -> NoteLibrary:
    """`folder` is where the data is. It only keys the cache."""
    files = [file for file in files_of("recorded") if file.labels["role"] in FETCHED[name]]
    require(files, f"rendering with {name}")
    notes = (
        NoteFile(file.local, file.sha256, instrument(file.labels["instrument"]), file.labels["player"])
        for file in files
    )
    return NoteLibrary(Path(name), tuple(notes))


@cache
def _own(folder: Path) -> NoteLibrary:
    if not folder.is_dir():
        raise UserError(f"there is no folder {folder}. Check the path after {OWN}")
    with naming_faults(folder):
        found = list(_own_files(folder))
    if not found:
        raise UserError(f"{folder} holds no notes. Lay them out as <instrument>/*.wav under it, such as violin/a4.wav.")
    if len(found) > MAX_LIBRARY_NOTES:
        raise UserError(f"{folder} is past the limit of {MAX_LIBRARY_NOTES:,} notes. Leave some out.")
    notes = []
    for path, row, player in found:
        try:
            notes.append(NoteFile(path, digest(READER_VERSION, content_hash(path)), row, player))
        except CacheError:
            raise
        except UserError as error:
            log.warning("%s It is left out.", error)
    # In the order of their contents, so that renaming a file does not change what is rendered.
    return NoteLibrary(Path(f"{OWN}{folder}"), tuple(sorted(notes, key=lambda note: (note.player, note.sha256))))


def _own_files(folder: Path) -> Iterator[tuple[Path, Instrument, str]]:
    """Each audio file under `<instrument>/`, with its instrument and its player, which is the folder that it is in."""
    entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    loose, passed_over = audio_among(path for path in entries if not path.is_dir())
    if loose:
        log.warning("%s: %d left out, such as %s. Move them into <instrument>/.", folder, len(loose), loose[0].name)
    for home in (path for path in entries if path.is_dir()):
        paths, others = audio_among(sorted(path for path in home.rglob("*") if not path.is_dir()))
        passed_over += [path for path in others if not path.name.startswith(".")]
        if row := find_instrument(home.name):
            yield from ((path, row, path.parent.relative_to(folder).as_posix()) for path in paths)
        elif paths:
            log.warning("%s is left out: no instrument has that name. Name it after the one most like it.", home)
    warn_of_passed_over(folder, passed_over)


def _measured(files: Sequence[NoteFile], library: str) -> list[list[Take]]:
    players: dict[str, list[tuple[NoteFile, NoteFacts]]] = {}
    for file in progress(files, "measuring notes", "note"):
        try:
            facts = file.facts()
        except CacheError:
            raise
        except UserError as error:  # a user can mend their own file, but not a fetched one
            log.log(logging.INFO if library in FETCHED else logging.WARNING, "%s It is left out.", error)
        else:
            players.setdefault(file.player, []).append((file, facts))
    return [
        [Take(*note, dynamic) for note, dynamic in zip(notes, _dynamics([facts for _, facts in notes]), strict=True)]
        for notes in players.values()
    ]


def _dynamics(notes: Sequence[NoteFacts]) -> list[float]:
    """Each note's rank among those near it in pitch, by level and, since some files are normalised, by brightness."""
    pitch = np.array([note.pitch for note in notes])
    force = np.array([note.level_db + 10 * note.brightness for note in notes])
    near = np.abs(pitch[:, None] - pitch) < 2.5
    return (np.sum(near * (1 + np.tanh((force[:, None] - force) / 3)) / 2, axis=1) / near.sum(axis=1)).tolist()
