"""The records that a corpus reader returns: tracks, mixtures and skipped files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from datamodules.sources import Source
from datamodules.splits import Split
from timbrekit.errors import UserError
from timbrekit.io.cache import CacheError
from timbrekit.symbolic.notes import Notes

Parts = list[tuple[str, Notes]]  # each instrument's notes, aligned with the audio


@dataclass(frozen=True, eq=False, slots=True)
class Track:
    """One instrument playing one piece.

    Args:
        source: The source that loads or renders the audio.
        instrument: Name of the instrument, as in `INSTRUMENTS` if it is listed there.
        piece: Name of the piece. Tracks of one piece share a split.
        split: The split that the track is in: `train`, `val` or `test`.
        seconds: Length of the track, in seconds.
        path: Path of the user's file, or None if the track has no file of its own.
        notes: Path of the track's note annotations, or None.
        f0: Path of the track's f0 annotations, or None.
        opening: Whether the track starts with the note that `Pairs.opening` describes.
    """

    source: Source
    instrument: str
    piece: str
    split: Split
    seconds: float
    path: str | None = None
    notes: Path | None = None
    f0: Path | None = None
    opening: bool = False

    @property
    def name(self) -> str:
        return self.path or f"{self.piece} on {self.instrument}"


@dataclass(frozen=True, eq=False, slots=True)
class Mixture:
    """Instruments playing together. `parts` reads their notes when called."""

    track: Track
    instruments: tuple[str, ...]
    parts: Callable[[], Parts]


@dataclass(frozen=True, slots=True)
class Skipped:
    path: str
    reason: str


@dataclass
class Listing:
    tracks: list[Track] = field(default_factory=list)
    mixtures: list[Mixture] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)

    def skip(self, path: Path | str, reason: object) -> None:
        """Record a skipped file. The path is shown beside the reason, so within the reason it is replaced by "it"."""
        self.skipped.append(Skipped(str(path), str(reason).replace(str(path), "it")))

    @contextmanager
    def skipping(self, path: Path | str) -> Iterator[None]:
        """A `UserError` ends the block and records the file as skipped. A `CacheError` affects all, and is raised."""
        try:
            yield
        except CacheError:
            raise
        except UserError as error:
            self.skip(path, error)


def ensemble_name(instruments: tuple[str, ...]) -> str:
    return "+".join(sorted(set(instruments)))
