"""What a corpus reader returns: tracks and mixtures, the sources of their audio, and skipped files."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Literal, Protocol

import numpy as np

from timbrekit.audio import READER_VERSION, read_audio
from timbrekit.errors import UserError
from timbrekit.hashing import digest, seed_from
from timbrekit.io.cache import CachedSeries, CacheError, content_hash
from timbrekit.io.soundfonts import SoundFont
from timbrekit.level import at_working_level, frame_rms
from timbrekit.symbolic.notes import Notes

_MEASURED_RATE, _HOP = 16_000, 160
Split = Literal["train", "val", "test"]
Parts = list[tuple[str, Notes]]  # each instrument's notes, aligned with the audio
_PIECES_NAMED = 6


# Audio that is loaded on demand: a file, or a score and the way to render it.


class Source(Protocol):
    @property
    def identity(self) -> object:
        """The cache key: plain values and arrays that change whenever the audio would."""

    @property
    def played(self) -> Sequence[tuple[SoundFont, int]]:
        """The SoundFonts and programs that it is rendered with, for the training recipe."""

    def load(self, sample_rate: int) -> np.ndarray: ...


@dataclass(frozen=True, slots=True)
class AudioFile:
    path: Path

    @property
    def identity(self) -> object:
        return "file", READER_VERSION, content_hash(self.path)

    @property
    def played(self) -> Sequence[tuple[SoundFont, int]]:
        return ()

    def load(self, sample_rate: int) -> np.ndarray:
        return read_audio(self.path).at(sample_rate)


@dataclass(frozen=True, eq=False)
class Mix:
    """The sum of sources, each at its own level, or with `levelled` all normalised to the same level."""

    sources: tuple[Source, ...]
    levelled: bool = False

    @property
    def identity(self) -> object:
        return "mix", self.levelled, [source.identity for source in self.sources]

    @property
    def played(self) -> Sequence[tuple[SoundFont, int]]:
        return [pair for source in self.sources for pair in source.played]

    def load(self, sample_rate: int) -> np.ndarray:
        total = np.zeros(0, np.float32)
        for source in self.sources:
            samples = source.load(sample_rate)
            total = np.pad(total, (0, max(0, len(samples) - len(total))))
            total[: len(samples)] += at_working_level(samples, sample_rate) if self.levelled else samples
        return total


@dataclass(frozen=True, eq=False)
class Stretch:
    """A source from the fraction `start` to the fraction `end` of the time in which it sounds.

    Rests do not count, so the end of a take has notes in it however long the recorder ran on.
    """

    source: Source
    start: float
    end: float

    @property
    def identity(self) -> object:
        return "stretch", 1, self.source.identity, self.start, self.end

    @property
    def played(self) -> Sequence[tuple[SoundFont, int]]:
        return self.source.played

    def load(self, sample_rate: int) -> np.ndarray:
        # Measured at one rate, so that the cut falls at the same time whatever a model's own rate is.
        measured = np.asarray(cached_audio(self.source, _MEASURED_RATE).whole())
        levels = frame_rms(measured, _HOP)
        sounding = np.flatnonzero(levels >= 0.1 * np.sqrt(np.mean(levels**2)))
        samples = measured if sample_rate == _MEASURED_RATE else self.source.load(sample_rate)

        def place(fraction: float) -> int:
            return int(sounding[int(fraction * len(sounding))]) * _HOP * sample_rate // _MEASURED_RATE

        stretch = samples[place(self.start) if self.start else 0 : place(self.end) if self.end < 1 else None]
        return np.array(stretch) if len(stretch) else np.zeros(1, np.float32)


@dataclass(frozen=True, eq=False)
class Deferred:
    """A source that is costly to build, and so is built on first use. This keeps listing a corpus fast."""

    make: Callable[[], Source]

    @cached_property
    def made(self) -> Source:
        return self.make()

    @property
    def identity(self) -> object:
        return self.made.identity

    @property
    def played(self) -> Sequence[tuple[SoundFont, int]]:
        return self.made.played

    def load(self, sample_rate: int) -> np.ndarray:
        return self.made.load(sample_rate)


def cached_audio(source: Source, sample_rate: int) -> CachedSeries:
    return CachedSeries("audio", (digest(source.identity), sample_rate), partial(source.load, sample_rate))


# Assigning a piece to the training, validation or test split.


def split_of(piece: str) -> Split:
    """A piece's split, from a hash of its name alone: 70 % training, 15 % validation and 15 % test."""
    percentile = seed_from("split", piece) % 100
    return "train" if percentile < 70 else "val" if percentile < 85 else "test"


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
