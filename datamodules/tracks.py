"""The records that a corpus reader returns: tracks, mixtures and skipped files."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from datamodules.sources import Source, Stretch
from datamodules.splits import Split
from timbrekit.errors import UserError
from timbrekit.io.cache import CacheError
from timbrekit.symbolic.notes import Notes

Parts = list[tuple[str, Notes]]  # each instrument's notes, aligned with the audio
_PIECES_NAMED = 6


@dataclass(frozen=True, slots=True)
class End:
    """The end of a training track that is held out for `split`: the last `share` of the time in which it sounds."""

    split: Split
    share: float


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
        end: The end of the track that is held out from training, or None. Only a small folder's tracks have one.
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
    end: End | None = None

    @property
    def name(self) -> str:
        return self.path or f"{self.piece} on {self.instrument}"

    def stretches(self) -> "list[Track]":
        """The track, or else its beginning and its held-out end as two tracks that share no sample."""
        if self.end is None:
            return [self]
        cut, held, whole = 1 - self.end.share, self.end.share * self.seconds, replace(self, end=None)
        end = replace(whole, source=Stretch(self.source, cut, 1), piece=f"the end of {self.piece}", seconds=held)
        return [
            replace(whole, source=Stretch(self.source, 0, cut), seconds=self.seconds - held),
            replace(end, split=self.end.split),
        ]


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
    passed_over: list[str] = field(default_factory=list)  # a user's files that are neither audio nor MIDI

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


def held_out(tracks: Sequence[Track]) -> str:
    """What trains and what is held out, in one line. Pieces are named by their files, or counted if they are many."""
    seconds, names = dict[Split, float](), dict[Split, dict[str, str]]()
    for track in tracks:
        for stretch in track.stretches():
            seconds[stretch.split] = seconds.get(stretch.split, 0.0) + stretch.seconds
            name = os.path.basename(track.path) if track.path else track.piece  # noqa: PTH119  (Path is slow)
            label = name if stretch.split == track.split else f"the end of {name}"
            names.setdefault(stretch.split, {}).setdefault(track.piece, label)

    def length(split: Split) -> str:
        held = seconds.get(split, 0.0)
        return f"{held:.1f} s" if held < 120 else f"{held / 60:,.0f} minutes"

    def described(split: Split) -> str:
        if not (labels := list(names.get(split, {}).values())):
            return "nothing"
        named = ", ".join(labels) if len(labels) <= _PIECES_NAMED else f"from {len(labels):,} pieces"
        return f"{length(split)} ({named})"

    held = f"{described('val')} for validation, and {described('test')} for the test"
    return f"For training: {length('train')}. Held out: {held}."


def ensemble_name(instruments: tuple[str, ...]) -> str:
    return "+".join(sorted(set(instruments)))
