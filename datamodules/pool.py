"""A pool of tracks to sample from. A bad track is logged once, and another is drawn in its place."""

import logging
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np

from datamodules.tracks import Track
from timbrekit.errors import UserError
from timbrekit.io.cache import CacheError
from timbrekit.io.claims import Claimed, without_waiting
from timbrekit.progress import progress

log = logging.getLogger(__name__)
Ready = TypeVar("Ready")
Made = TypeVar("Made")
_MOST_HANDLES = 20_000


class Pool(Generic[Ready]):
    """Draws a group uniformly, then one of its tracks with a probability proportional to the track's length.

    A track is prepared when first drawn, unless `prepare_all` came first. Which track a generator draws depends on the
    files alone, not on which bad tracks this process has found so far.
    """

    def __init__(self, groups: Sequence[Sequence[Track]], prepare: Callable[[Track], Ready]) -> None:
        self.groups, self._prepare = groups, prepare
        self._ends = [np.cumsum([track.seconds for track in group]) for group in groups]
        self._ready: dict[Track, Ready] = {}
        self.faults: dict[Track, str] = {}

    @property
    def tracks(self) -> list[Track]:
        """All tracks except those known to be bad."""
        return [track for group in self.groups for track in group if track not in self.faults]

    def prepare_all(self, start: float = 0.0) -> None:
        """Prepare every track, from the fraction `start` of the list on.

        Ranks and jobs share the work: a track whose pitch another is tracking is left until the end.
        """
        tracks, left = self.tracks, []
        first = int(start * len(tracks))
        for track in progress(tracks[first:] + tracks[:first], "preparing tracks", "track"):
            try:
                with without_waiting():
                    self._use(track, lambda ready: ready)
            except Claimed:
                left.append(track)
        for track in left:
            self._use(track, lambda ready: ready)
        if self.faults:
            log.warning("%d of %d tracks are left out", len(self.faults), sum(map(len, self.groups)))
        for group in self.groups:
            self._refuse_if_all_bad(group)

    def draw(self, rng: np.random.Generator, make: Callable[[Ready], Made]) -> tuple[Track, Made]:
        """A random track, and the result of `make` on its prepared form."""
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
