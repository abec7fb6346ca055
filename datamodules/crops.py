"""Random crops of tracks. Example `i` depends on `i` and the seed alone, whichever process or worker makes it."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import TypeVar

import numpy as np
import torch
from torch.utils.data import Dataset

from datamodules.cache import CachedSeries
from datamodules.tracks import Track, cached_audio
from timbrekit.audio import fit_length, resample
from timbrekit.batches import Clips, Needs, Pairs
from timbrekit.controls import f0_at, loudness_of, track_pitch
from timbrekit.effects import Chain, Effects
from timbrekit.errors import UserError
from timbrekit.level import INAUDIBLE_RMS, WORKING_RMS, rms, working_gain
from timbrekit.progress import progress
from timbrekit.spectra import as_tensor

log = logging.getLogger(__name__)
Batch = TypeVar("Batch", Clips, Pairs)


@dataclass(frozen=True, eq=False)
class LoadedTrack:
    """A track whose sound, and pitch if needed, are in the cache."""

    track: Track
    audio: CachedSeries
    gain: float  # to the working level
    f0_hz: CachedSeries | None


def load_tracks(tracks: Sequence[Track], needs: Needs) -> list[LoadedTrack]:
    """Fill the cache, and leave out the silent tracks."""
    loaded = []
    for track in progress(tracks, "preparing tracks", "track"):
        audio = cached_audio(track.source, needs.sample_rate)
        samples = np.asarray(audio.whole())
        if rms(samples) < INAUDIBLE_RMS:
            log.warning("%s on %s is silent, and is left out", track.piece, track.instrument)
            continue
        f0_hz = None
        if needs.hop:
            identity = (1, samples, needs.sample_rate, needs.crepe, needs.crepe_hop)
            f0_hz = CachedSeries("f0", identity, partial(_held_f0, audio, needs))
        loaded.append(LoadedTrack(track, audio, working_gain(samples, needs.sample_rate), f0_hz))
    if not loaded:
        raise UserError("every track is silent. Check that the SoundFont holds these instruments.")
    return loaded


def _held_f0(audio: CachedSeries, needs: Needs) -> np.ndarray:
    return track_pitch(np.asarray(audio.whole()), needs).held().astype(np.float32)


@dataclass(frozen=True, eq=False)
class Crops(Dataset[Clips | Pairs]):
    """Examples of the shape that `needs` asks for, with every instrument equally often. Any index is valid."""

    tracks: Sequence[Sequence[LoadedTrack]]  # by instrument
    labels: Sequence[int]  # of those instruments
    needs: Needs
    samples: int
    effects: Effects
    gain_db: float
    bleed: float
    seed: tuple[int, ...]

    def __getitem__(self, index: int) -> Clips | Pairs:
        rng = np.random.default_rng((*self.seed, index))
        group = int(rng.integers(len(self.tracks)))
        track, label = self._any_of(group, rng), torch.tensor(self.labels[group])
        chain = self.effects.draw(rng)
        gain = 10 ** (rng.uniform(-self.gain_db, self.gain_db) / 20)
        first, start = self._crop(track, chain, rng)
        audio = as_tensor(gain * first)
        if self.needs.shape == "pairs":
            return Pairs(audio, as_tensor(gain * self._crop(track, chain, rng, away_from=start)[0]), label)
        if self.needs.hop is None or track.f0_hz is None:
            return Clips(audio, label)
        times = (start + chain.speed * np.arange(0, self.samples + 1, self.needs.hop)) / self.needs.sample_rate
        f0_hz = chain.speed * f0_at(track.f0_hz.stretch(0, len(track.f0_hz)), times, self.needs)
        return Clips(audio, label, as_tensor(f0_hz), loudness_of(audio, self.needs))

    def _any_of(self, group: int, rng: np.random.Generator) -> LoadedTrack:
        return self.tracks[group][int(rng.integers(len(self.tracks[group])))]

    def _crop(
        self, track: LoadedTrack, chain: Chain, rng: np.random.Generator, away_from: int | None = None
    ) -> tuple[np.ndarray, int]:
        length = round(self.samples * chain.speed)
        crop, start = self._cut(track, length, rng, away_from)
        if rng.random() < self.bleed:
            other, _ = self._cut(self._any_of(int(rng.integers(len(self.tracks))), rng), length, rng)
            crop = crop + other * rms(crop) / WORKING_RMS * 10 ** (rng.uniform(-35, -18) / 20)
        rate = self.needs.sample_rate
        return chain(fit_length(resample(crop, rate * chain.speed, rate), self.samples), rate), start

    def _cut(
        self, track: LoadedTrack, length: int, rng: np.random.Generator, away_from: int | None = None
    ) -> tuple[np.ndarray, int]:
        """A stretch that sounds, and overlaps the one at `away_from` little, if a few draws can find one."""
        starts = rng.integers(max(len(track.audio) - length, 0) + 1, size=8).tolist()
        if away_from is not None:
            starts.sort(key=lambda start: -min(abs(start - away_from), length))
        for start in starts:
            crop = track.gain * fit_length(track.audio.stretch(start, length), length)
            if rms(crop) > 0.1 * WORKING_RMS:
                break
        return crop, start


def collate(examples: Sequence[Batch]) -> Batch:
    columns = {field.name: [getattr(example, field.name) for example in examples] for field in fields(examples[0])}
    return type(examples[0])(**{name: torch.stack(column) for name, column in columns.items() if column[0] is not None})
