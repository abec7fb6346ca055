"""Tracks to draw from. A bad one is named once, and another is drawn in its place."""

import logging
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np

from datamodules.cache import CacheError
from datamodules.tracks import Track
from timbrekit.errors import UserError
from timbrekit.progress import progress

log = logging.getLogger(__name__)
Ready = TypeVar("Ready")
Made = TypeVar("Made")
_MOST_HANDLES = 20_000


class Pool(Generic[Ready]):
    """Each group comes up equally often, and within a group each second of sound.

    A track is prepared when first drawn, unless `prepare_all` came first. Which track a generator draws depends on the
    files alone, not on what this process has met so far.
    """

    def __init__(self, groups: Sequence[Sequence[Track]], prepare: Callable[[Track], Ready]) -> None:
        self.groups, self._prepare = groups, prepare
        self._ends = [np.cumsum([track.seconds for track in group]) for group in groups]
        self._ready: dict[Track, Ready] = {}
        self.faults: dict[Track, str] = {}

    @property
    def tracks(self) -> list[Track]:
        """Less those known to be bad."""
        return [track for group in self.groups for track in group if track not in self.faults]

    def prepare_all(self, start: float = 0.0) -> None:
        """Ranks that `start` at different shares of the list find most of it cached by the others."""
        tracks = self.tracks
        first = int(start * len(tracks))
        for track in progress(tracks[first:] + tracks[:first], "preparing tracks", "track"):
            self._use(track, lambda ready: ready)
        if self.faults:
            log.warning("%d of %d tracks are left out", len(self.faults), sum(map(len, self.groups)))
        for group in self.groups:
            self._refuse_if_all_bad(group)

    def draw(self, rng: np.random.Generator, make: Callable[[Ready], Made]) -> tuple[Track, Made]:
        """A track, and what `make` made of it."""
        number = int(rng.integers(len(self.groups)))
        group, ends = self.groups[number], self._ends[number]
        while True:
            track = group[int(np.searchsorted(ends, rng.random() * ends[-1]))]
            if made := self._use(track, make):
                return track, made[0]
            self._refuse_if_all_bad(group)

    def _use(self, track: Track, make: Callable[[Ready], Made]) -> tuple[Made] | None:
        if track in self.faults:
            return None
        try:
            if track not in self._ready:
                if len(self._ready) >= _MOST_HANDLES:
                    del self._ready[next(iter(self._ready))]
                self._ready[track] = self._prepare(track)
            return (make(self._ready[track]),)
        except CacheError:
            raise
        except UserError as error:
            self.faults[track] = str(error) if track.name in str(error) else f"{track.name}: {error}"
            log.warning("%s It is left out.", self.faults[track])
            return None

    def _refuse_if_all_bad(self, group: Sequence[Track]) -> None:
        if all(track in self.faults for track in group):
            raise UserError(f"no {group[0].split} track of {group[0].instrument} can be used. {self.faults[group[0]]}")
