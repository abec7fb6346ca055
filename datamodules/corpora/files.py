"""Finding a corpus's files."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from datamodules.tracks import AudioFile, Listing, Parts, Split, Track
from timbrekit.audio import audio_among, audio_seconds
from timbrekit.symbolic.annotations import read_notes
from timbrekit.symbolic.midi import is_midi_file

_LITTER = ("._", "__MACOSX", ".DS_Store")


def walk(root: Path, listing: Listing, hidden: bool = False) -> Iterator[str]:
    """The files under `root`, in order. Links are followed, to each folder once.

    Names that start with a dot are skipped unless `hidden`; what macOS leaves in archives always is.
    """
    passed_over, seen = _LITTER if hidden else (*_LITTER, "."), set()

    def note(error: OSError) -> None:
        listing.skip(error.filename, f"the folder cannot be read: {error.strerror}")

    for folder, inner, names in os.walk(root, onerror=note, followlinks=True):
        status = os.stat(folder)  # noqa: PTH116  (Lakh has 50,000 folders, and Path objects are slow)
        if (status.st_dev, status.st_ino) in seen:
            inner.clear()
            continue
        seen.add((status.st_dev, status.st_ino))
        inner[:] = sorted(name for name in inner if not name.startswith(passed_over))
        yield from (f"{folder}{os.sep}{name}" for name in sorted(names) if not name.startswith(passed_over))


def files_under(root: Path, listing: Listing) -> list[Path]:
    return [Path(name) for name in walk(root, listing)]


def audio_and_midi_under(root: Path, listing: Listing) -> list[Path]:
    """The audio and MIDI files under `root`, in order. The others are listed as passed over."""
    files = files_under(root, listing)
    others = audio_among(path for path in files if not is_midi_file(path))[1]
    listing.passed_over += map(str, others)
    unused = set(others)
    return [path for path in files if path not in unused]


def recorded(path: Path, instrument: str, piece: str, split: Split) -> Track:
    """A file's track. Raises `UserError` if its header shows that it cannot be read."""
    return Track(AudioFile(path), instrument, piece, split, audio_seconds(path), str(path))


def home_of(path: Path) -> Path:
    """The folder that holds `path`, made absolute so that it has a name even where the user wrote `.` for it."""
    return Path(os.path.abspath(path)).parent  # noqa: PTH100  (resolving would follow a link out of the layout)


def readable_notes(path: Path | None, listing: Listing) -> Path | None:
    """`path` if its notes can be read. Otherwise None: the file is listed as skipped, and its audio is still used."""
    if path:
        with listing.skipping(path):
            read_notes(path)
            return path
    return None


def read_parts(annotations: Sequence[tuple[str, Path]]) -> Parts:
    return [(instrument, read_notes(path)) for instrument, path in annotations]
