"""What a corpus reader lists."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from datamodules.cache import CacheError
from datamodules.sources import Source
from datamodules.splits import Split
from timbrekit.errors import UserError
from timbrekit.symbolic.notes import Notes

Parts = list[tuple[str, Notes]]  # each instrument's notes, in the time of the sound


@dataclass(frozen=True, eq=False, slots=True)
class Track:
    """One instrument playing one piece.

    Args:
        source: The sound.
        instrument: The table's name where it has one.
        piece: Tracks of one piece share a split.
        split: The side of the data that it is on.
        seconds: Its length.
        path: The user's file, if it has one.
        notes: A file of the notes that it plays.
        f0: A file of its pitch curve.
    """

    source: Source
    instrument: str
    piece: str
    split: Split
    seconds: float
    path: str | None = None
    notes: Path | None = None
    f0: Path | None = None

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
        """The path stands beside the reason, so the reason calls the file "it"."""
        self.skipped.append(Skipped(str(path), str(reason).replace(str(path), "it")))

    @contextmanager
    def skipping(self, path: Path | str) -> Iterator[None]:
        """A fault of the file ends the block and is noted. A fault of the cache is everyone's, and is raised."""
        try:
            yield
        except CacheError:
            raise
        except UserError as error:
            self.skip(path, error)


def ensemble_name(instruments: tuple[str, ...]) -> str:
    return "+".join(sorted(set(instruments)))
