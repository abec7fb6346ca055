"""Random crops in each batch shape. Example `i` depends on `i` and the seed alone, whichever process makes it."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from torch.utils.data import Dataset

from datamodules.preparing import Prepared
from datamodules.tracks import Track
from timbrekit.audio import fit_length, resample
from timbrekit.batches import OPENING_SECONDS, Aligned, Clips, Domains, Needs, Pairs
from timbrekit.effects import Chain, Effects
from timbrekit.errors import UserError
from timbrekit.io.cache import CachedSeries, CacheError, Claimed, without_waiting
from timbrekit.level import WORKING_RMS, rms
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.pitch.conditioning import f0_at, loudness_of
from timbrekit.progress import progress
from timbrekit.spectra import as_tensor
from timbrekit.symbolic.notes import piano_roll

log = logging.getLogger(__name__)
Ready = TypeVar("Ready")
Made = TypeVar("Made")
_MOST_HANDLES = 20_000
Batch = TypeVar("Batch", Clips, Pairs, Domains, Aligned)
_TRIES = 16  # for a crop that is not a rest


# A pool of tracks to sample from. A bad track is logged once, and another is drawn in its place.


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


@dataclass(frozen=True)
class Cropping:
    """The settings for cutting and augmenting crops."""

    needs: Needs
    samples: int
    effects: Effects
    gain_db: float
    bleed: float
    seed: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Scored:
    """A mixture's audio, and its flattened `note_table`."""

    sound: Prepared
    notes: CachedSeries


@dataclass(frozen=True, eq=False)
class Crops(Dataset[Any]):
    """A dataset of `Clips` or `Pairs`, or of `Domains` if `others` holds the source domain. Any index is valid."""

    cropping: Cropping
    pool: Pool[Prepared]
    labels: Mapping[str, int]
    others: Pool[Prepared] | None = None

    def __getitem__(self, index: int) -> Clips | Pairs | Domains:
        rng = np.random.default_rng((*self.cropping.seed, index))
        if self.others is not None:
            source, target = (pool.draw(rng, partial(self._clip, rng))[1].audio for pool in (self.others, self.pool))
            return Domains(source, target)
        track, example = self.pool.draw(rng, partial(self._example, rng))
        example.label = torch.tensor(self.labels[track.instrument])
        return example

    def _example(self, rng: np.random.Generator, track: Prepared) -> Clips | Pairs:
        return self._pair(rng, track) if self.cropping.needs.shape == "pairs" else self._clip(rng, track)

    def _clip(self, rng: np.random.Generator, track: Prepared) -> Clips:
        take, needs = _Take(self.cropping, rng), self.cropping.needs
        ((start, crop),) = take.cut(track, 1)
        audio = take.finish(self._with_bleed(crop, take, rng))
        if needs.hop is None or track.f0_hz is None or self.others is not None:
            return Clips(audio, _UNSET)
        frames = take.times(start) * SAMPLE_RATE / needs.crepe_hop
        first = min(int(frames[0]), len(track.f0_hz) - 1)
        held = track.f0_hz.stretch(first, int(frames[-1]) + 2 - first)
        f0_hz = as_tensor(take.chain.speed * f0_at(held, (frames - first) * needs.crepe_hop / SAMPLE_RATE, needs))
        untouched = take.gain == 1 and not (take.chain.chosen or self.cropping.bleed)
        if not untouched or track.loudness_db is None or len(track.audio) < self.cropping.samples:
            return Clips(audio, _UNSET, f0_hz, loudness_of(audio, needs, f0_hz))
        known = track.loudness_db.stretch(start // needs.hop, len(f0_hz) + 1)
        places = np.arange(len(f0_hz)) + start % needs.hop / needs.hop
        return Clips(audio, _UNSET, f0_hz, as_tensor(np.interp(places, np.arange(len(known)), known)))

    def _pair(self, rng: np.random.Generator, track: Prepared) -> Pairs:
        take = _Take(self.cropping, rng)
        first, second = (take.finish(self._with_bleed(crop, take, rng)) for _, crop in take.cut(track, 2))
        return Pairs(first, second, _UNSET, take.opening(track) if self.cropping.needs.opening else None)

    def _with_bleed(self, crop: np.ndarray, take: "_Take", rng: np.random.Generator) -> np.ndarray:
        if rng.random() >= self.cropping.bleed:
            return crop
        _, ((_, other),) = self.pool.draw(rng, lambda track: take.cut(track, 1))
        return crop + other * rms(crop) / WORKING_RMS * 10 ** (rng.uniform(-35, -18) / 20)


@dataclass(frozen=True, eq=False)
class AlignedCrops(Dataset[Aligned]):
    """A dataset of crops of mixtures, each with a piano roll for every instrument. `instruments` is their number.

    An example is `splices` crops, each of a mixture of its own, joined end to end.
    """

    cropping: Cropping
    pool: Pool[Scored]
    instruments: int
    splices: int = 1

    def __getitem__(self, index: int) -> Aligned:
        rng = np.random.default_rng((*self.cropping.seed, index))
        hop = self.cropping.needs.hop or 1
        each = self.cropping.samples // hop // self.splices * hop  # whole frames, so that the rolls stay aligned
        lengths = [*[each] * (self.splices - 1), self.cropping.samples - each * (self.splices - 1)]
        *earlier, last = (self.pool.draw(rng, partial(self._crop, rng, samples))[1] for samples in lengths)
        rolls = [*(crop.roll[..., :-1] for crop in earlier), last.roll]
        return Aligned(torch.cat([crop.audio for crop in (*earlier, last)]), torch.cat(rolls, dim=-1))

    def _crop(self, rng: np.random.Generator, samples: int, mixture: Scored) -> Aligned:
        take = _Take(replace(self.cropping, samples=samples), rng)
        ((start, crop),) = take.cut(mixture.sound, 1)
        table = mixture.notes.stretch(0, len(mixture.notes)).reshape(-1, 4)
        return Aligned(take.finish(crop), as_tensor(piano_roll(table, self.instruments, take.times(start))))


class _Take:
    """One random draw of the effects and the gain."""

    def __init__(self, cropping: Cropping, rng: np.random.Generator) -> None:
        self.cropping, self.rng = cropping, rng
        self.chain: Chain = cropping.effects.draw(rng)
        self.gain = 10 ** (rng.uniform(-cropping.gain_db, cropping.gain_db) / 20)
        self.length = round(cropping.samples * self.chain.speed)

    def cut(self, track: Prepared, count: int) -> list[tuple[int, np.ndarray]]:
        """(start, crop) for `count` crops that overlap as little as they can. Near-silent crops are drawn again.

        A track shorter than a crop is padded with zeros.
        """
        last = max(len(track.audio) - self.length, 0)
        apart = min(self.length, last // max(count - 1, 1))
        best: list[tuple[int, np.ndarray]] = []
        for _ in range(_TRIES):
            starts = np.sort(self.rng.integers(last - (count - 1) * apart + 1, size=count)) + apart * np.arange(count)
            crops = [
                (start, track.gain * fit_length(track.audio.stretch(start, self.length), self.length))
                for start in self.rng.permutation(starts).tolist()
            ]
            best = max(best, crops, key=_faintest)
            if _faintest(best) > 0.1 * WORKING_RMS:
                break
        return best

    def finish(self, crop: np.ndarray) -> torch.Tensor:
        rate = self.cropping.needs.sample_rate
        played = fit_length(resample(crop, rate * self.chain.speed, rate), self.cropping.samples)
        return as_tensor(self.gain * self.chain(played, rate))

    def opening(self, track: Prepared) -> torch.Tensor:
        """The track's opening note under the effects. It keeps its pitch, whatever `speed` was drawn."""
        rate = self.cropping.needs.sample_rate
        length = round(OPENING_SECONDS * rate)
        if not track.opening:
            return torch.zeros(length)
        return as_tensor(self.gain * self.chain(track.gain * track.audio.stretch(0, length), rate))

    def times(self, start: int) -> np.ndarray:
        """The times of the crop's frames within its track, in seconds."""
        needs = self.cropping.needs
        return (start + self.chain.speed * np.arange(0, self.cropping.samples + 1, needs.hop)) / needs.sample_rate


_UNSET = torch.tensor(-1)


def _faintest(crops: Sequence[tuple[int, np.ndarray]]) -> float:
    return min((rms(crop) for _, crop in crops), default=-1.0)


def collate(examples: Sequence[Batch]) -> Batch:
    columns = {field.name: [getattr(example, field.name) for example in examples] for field in fields(examples[0])}
    return type(examples[0])(**{name: torch.stack(column) for name, column in columns.items() if column[0] is not None})
