"""The audio beside a result file. A row names its sounds by hash, so that listeners hear only what was scored."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from benchmarks.records.row import HASH_LENGTH, Row
from timbrekit.audio import Audio, write_audio
from timbrekit.errors import UserError
from timbrekit.hashing import digest, file_digest
from timbrekit.io.files import check_file_name

INPUTS = "inputs"  # the folder, beside those of the entries
OUTPUT = "output"
ROLES = ("content", "reference", "truth")


@dataclass(frozen=True)
class StoredSound:
    path: Path
    hash: str


@dataclass(frozen=True)
class StoredSounds:
    """The stored audio of one entry. `folder` is the suite's folder, which holds the result files."""

    folder: Path
    entry: str

    def keep_inputs(self, inputs: Mapping[str, Audio | None]) -> dict[str, str]:
        """Store the sounds by their roles, once for all entries, and return their hashes."""
        hashes = {}
        for role, audio in inputs.items():
            if audio is not None:
                hashes[role] = digest(audio.samples, audio.sample_rate)[:HASH_LENGTH]
                if not self._input(hashes[role]).is_file():
                    write_audio(self._input(hashes[role]), audio)
        return hashes

    def has_inputs(self, row: Row) -> bool:
        return all(self.find(row, role) for role in row.sounds or () if role != OUTPUT)

    def find(self, row: Row, role: str) -> StoredSound | None:
        """The row's stored sound for `role`. None if the file is gone, or is no longer the output that was scored."""
        if not (wanted := (row.sounds or {}).get(role)):
            return None
        try:
            if role != OUTPUT:
                return StoredSound(self._input(wanted), wanted) if self._input(wanted).is_file() else None
            for name in (self.entry, row.id):
                check_file_name(name, "the name")
            path = self.folder / self.entry / f"{row.id}.wav"
            return StoredSound(path, wanted) if path.is_file() and file_digest(path).startswith(wanted) else None
        except (UserError, OSError, UnicodeError):
            return None

    def _input(self, wanted: str) -> Path:
        return self.folder / INPUTS / f"{wanted}.wav"
