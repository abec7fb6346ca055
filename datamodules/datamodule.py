"""The datamodule: any corpora, in the batch shape that the model asks for."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from typing import Any, get_args

import numpy as np
from lightning import LightningDataModule
from torch.utils.data import DataLoader, DistributedSampler

from datamodules.corpora.options import CorpusQuery, LakhOptions, RenderOptions, VocalSetOptions
from datamodules.corpora.reading import Place
from datamodules.crops import AlignedCrops, Cropping, Crops, Pool, Scored, collate
from datamodules.preparing import Cleaning, prepare
from datamodules.selection import Selection, select
from datamodules.tracks import Mixture, Split, Track
from timbrekit.batches import Needs
from timbrekit.effects import Effects
from timbrekit.errors import UserError
from timbrekit.hashing import digest
from timbrekit.instruments import canonical_name
from timbrekit.io.cache import CachedSeries, CacheError
from timbrekit.io.limits import MAX_BATCH_SECONDS, MAX_CROP_SECONDS
from timbrekit.symbolic.notes import note_table

log = logging.getLogger(__name__)
_SPLITS_OF_STAGE: dict[str, tuple[Split, ...]] = {"fit": ("train", "val"), "validate": ("val",)}


class TimedLoader(DataLoader[Any]):
    """`waited` is the seconds spent so far on starting the workers and on fetching batches."""

    waited = 0.0

    def __iter__(self) -> Iterator[Any]:  # type: ignore[override]
        with self._waiting():
            return self._timed(super().__iter__())

    def _timed(self, batches: Iterator[Any]) -> Iterator[Any]:
        while True:
            with self._waiting():
                batch = next(batches, None)
            if batch is None:
                return
            yield batch

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.waited += time.perf_counter() - started


class ExampleSampler(DistributedSampler):
    """Yields indices that no other rank gets, counting on from the batches `done` so far.

    No example comes twice, and a run resumed in the middle of an epoch gets the batch that was due. Being a
    `DistributedSampler`, it is one that Lightning leaves alone.
    """

    def __init__(self, batches: int, batch_size: int, ranks: int, rank: int, done: Callable[[], int]) -> None:
        super().__init__(range(batches * batch_size * ranks), ranks, rank, shuffle=False)  # type: ignore[arg-type]
        self.done, self.step = done, batch_size * ranks

    def __iter__(self) -> Iterator[int]:
        first = self.done() * self.step
        return (first + index for index in super().__iter__())


class TimbreData(LightningDataModule):
    """Training data: random, level-normalised crops of one or more corpora.

    The model's `needs` sets the kind of batch and the sample rate.

    Args:
        corpus: Corpus to draw from: `bach` (embedded), `NAME:ROOT` such as `urmp:/data/urmp`, or the path of your own
            folder or file. A list combines several.
        instruments: Instruments to train on, as a list or separated by commas. For a model of two domains, they are
            the target domain. None uses those that the model lists, or else all in the data.
        source_instruments: Instruments of the source domain, for a model of two domains, as a list or separated by
            commas. Target instruments are left out of it. None uses all other instruments in the data.
        render: How scores are rendered to audio.
        lakh: How a Lakh MIDI file becomes tracks.
        vocalset: Which of VocalSet's singing techniques to use.
        cleaning: Preprocessing of each track: silence removal, the pitch-confidence filter and annotated f0.
        effects: Data augmentation: the probability of applying each audio effect to a training crop.
        held_out_effects: Whether to apply the augmentation (`effects`, `gain_db` and `bleed`) to validation and test
            crops too.
        gain_db: Largest random gain applied to a training crop, up or down, in dB. 0 leaves the level unchanged.
        bleed: Probability, from 0 to 1, that a random track is mixed into a training crop, 18 to 35 dB below it.
        seconds: Length of each crop, in seconds.
        batch_size: Number of examples in a batch, on each device.
        steps_per_epoch: Number of training batches in an epoch. Crops are drawn without end, so this only sets how
            often a run validates and saves a checkpoint.
        held_out_batches: Number of batches in each validation or test pass. They are the same every time.
        prepare_up_to: Largest number of tracks in a split that is cached before training starts. The tracks of a
            larger split are cached as they are first drawn.
        num_workers: Number of data loader processes for each device. 0 loads in the main process.
        seed: Random seed of the crops and their augmentation.
        splices: Number of shorter crops, each from another mixture, that are joined into one training crop with piano
            rolls. A network that needs long windows then sees more instruments in each batch.
    """

    def __init__(
        self,
        corpus: list[str] | str = "bach",
        instruments: list[str] | str | None = None,
        source_instruments: list[str] | str | None = None,
        render: RenderOptions = RenderOptions(),
        lakh: LakhOptions = LakhOptions(),
        vocalset: VocalSetOptions = VocalSetOptions(),
        cleaning: Cleaning = Cleaning(),
        effects: Effects = Effects(),
        held_out_effects: bool = False,
        gain_db: float = 0.0,
        bleed: float = 0.0,
        seconds: float = 2.0,
        batch_size: int = 16,
        steps_per_epoch: int = 500,
        held_out_batches: int = 8,
        prepare_up_to: int = 5000,
        num_workers: int = 0,
        seed: int = 0,
        splices: int = 1,
    ) -> None:
        super().__init__()
        if not (corpus and seconds > 0 and min(batch_size, steps_per_epoch, held_out_batches) > 0):
            raise UserError(
                "data needs a corpus, and seconds, batch_size, steps_per_epoch and held_out_batches above 0."
            )
        if seconds > MAX_CROP_SECONDS or batch_size > MAX_BATCH_SECONDS / max(seconds, 0.1):
            raise UserError(
                f"{batch_size} crops of {seconds:g} s are past the limit of {MAX_CROP_SECONDS} s for a crop or "
                f"{MAX_BATCH_SECONDS:,} s for a batch. Lower data.seconds or data.batch_size."
            )
        if min(num_workers, seed) < 0 or not (0 <= gain_db <= 120 and 0 <= bleed <= 1):
            raise UserError(
                "data needs num_workers and seed of 0 or more, gain_db from 0 to 120, and bleed from 0 to 1."
            )
        if not 1 <= splices <= max(4 * seconds, 1):
            raise UserError(f"data.splices is {splices}. Give 1 or more, and at most four for each second of a crop.")
        self.splices = splices
        self.places = [Place.of(text) for text in dict.fromkeys([corpus] if isinstance(corpus, str) else corpus)]
        self.request = CorpusQuery(_names(instruments), render, lakh, vocalset)
        self.source_instruments, self.cleaning = _names(source_instruments), cleaning
        self.effects, self.held_out_effects, self.gain_db, self.bleed = effects, held_out_effects, gain_db, bleed
        self.seconds, self.batch_size, self.num_workers, self.seed = seconds, batch_size, num_workers, seed
        self.steps_per_epoch, self.held_out_batches, self.prepare_up_to = (
            steps_per_epoch,
            held_out_batches,
            prepare_up_to,
        )
        self._served: tuple[Needs, Selection] | None = None
        self._crops: dict[Split, Crops | AlignedCrops | None] = {}

    def serve(self, needs: Needs) -> "TimbreData":
        """Set the batches that a model needs. Call it only without a Trainer, which takes them from the model."""
        if self._served is None or needs != self._served[0]:
            if needs.shape == "aligned" and (self.effects.speed or self.bleed or not needs.hop):
                raise UserError(
                    "piano rolls need a hop, and would be made wrong by effects.speed or bleed. Set both to 0."
                )
            if needs.shape != "aligned" and self.splices > 1:
                raise UserError("data.splices is only for a model that trains on piano rolls. Set it to 1.")
            self._served, self._crops = (needs, select(self.places, self.request, self.source_instruments, needs)), {}
        return self

    @property
    def instruments(self) -> list[str]:
        """The instruments trained on. Labels and piano rolls follow this order, unless the model lists its own."""
        return self._serving()[1].instruments

    @property
    def identity(self) -> dict[str, Any]:
        """What tells this data from other data, with no track read: `digest` covers the tracks' pieces and lengths."""
        selection = self._serving()[1]
        tracks = sorted({(one.piece, one.instrument, round(one.seconds, 2)) for one in selection.tracks})
        corpus = "+".join(place.name for place in self.places)
        return {"corpus": corpus, "instruments": selection.instruments, "digest": digest(tracks)[:16]}

    def setup(self, stage: str) -> None:
        for split in _SPLITS_OF_STAGE.get(stage, ("test",)):
            if (stage, split) == ("fit", "val"):
                self._set_up_validation()
            elif self.crops(split) is None:
                raise UserError(f"the data has no {split} piece of {', '.join(self.instruments)}. Add more pieces.")

    def crops(self, split: Split) -> Crops | AlignedCrops | None:
        """The split's examples, or None if it has no tracks."""
        needs, selection = self._serving()
        if split not in self._crops:
            self._crops[split] = self._make_crops(split, needs, selection)
        return self._crops[split]

    def train_dataloader(self) -> Any:
        return self._loader("train", self.steps_per_epoch)

    def val_dataloader(self) -> Any:
        return self._loader("val", self.held_out_batches)

    def test_dataloader(self) -> Any:
        return self._loader("test", self.held_out_batches)

    def predict_dataloader(self) -> Any:
        return self.test_dataloader()

    def state_dict(self) -> dict[str, Any]:
        """A summary of the training data, with no paths. It goes into run checkpoints and exported weights."""
        crops = self._crops.get("train")
        pools = [pool for pool in (crops and crops.pool, getattr(crops, "others", None)) if pool]
        tracks = [track for pool in pools for track in pool.tracks]
        played = {pair for track in tracks for pair in track.source.played}
        sources = sorted({track.instrument for pool in pools[1:] for track in pool.tracks})
        return {
            **self.identity,
            **({"source_instruments": sources} if sources else {}),
            "tracks": len(tracks),
            "minutes": round(float(sum(track.seconds for track in tracks)) / 60, 1),
            "renderer": self.request.render.renderer if played else None,
            "soundfonts": dict(sorted({font.name: font.sha256 for font, _ in played}.items())),
            "programs": sorted({program for _, program in played}),
            "cleaning": {name: value for name, value in asdict(self.cleaning).items() if value},
            "effects": {name: probability for name, probability in asdict(self.effects).items() if probability},
            "batch_size": self.batch_size,
            "seconds": self.seconds,
        }

    def _set_up_validation(self) -> None:
        """A run can do without validation, so a split with nothing usable does not stop it."""
        try:
            if self.crops("val") is None:
                log.warning("no piece of this data falls in the validation split, so the run is not validated")
        except CacheError:
            raise
        except UserError as error:
            self._crops["val"] = None
            log.warning("%s So the run is not validated.", error)

    def _serving(self) -> tuple[Needs, Selection]:
        if self.trainer is not None:
            self.serve(getattr(self.trainer.lightning_module, "needs"))  # noqa: B009  (no layer here may import models)
        assert self._served is not None, "call serve() first, or hand this datamodule to a Trainer"
        return self._served

    @property
    def _place(self) -> tuple[int, int]:
        """The world size and this process's rank."""
        return (self.trainer.world_size, self.trainer.global_rank) if self.trainer else (1, 0)

    def _make_crops(self, split: Split, needs: Needs, selection: Selection) -> Crops | AlignedCrops | None:
        plain = split != "train" and not self.held_out_effects
        variation = (Effects(), 0.0, 0.0) if plain else (self.effects, self.gain_db, self.bleed)
        samples, seed = max(1, round(self.seconds * needs.sample_rate)), (self.seed, get_args(Split).index(split))
        cropping = Cropping(needs, samples, *variation, seed)
        labels = {name: number for number, name in enumerate(needs.instruments or selection.instruments)}
        tracks, sources = (
            [one for one in side if one.split == split] for side in (selection.tracks, selection.sources)
        )
        if not tracks or (selection.sources and not sources):
            return None
        if needs.shape == "aligned":
            mixtures = {mixture.track: mixture for mixture in selection.mixtures}
            pool = self._pool([tracks], partial(_scored, mixtures, replace(needs, hop=None), labels))
            return AlignedCrops(cropping, pool, len(labels), self.splices if split == "train" else 1)
        needs = needs if needs.shape == "clips" else replace(needs, hop=None)
        device = self.trainer.strategy.root_device if self.trainer else "cpu"
        ready = partial(prepare, needs=needs, cleaning=self.cleaning, device=device)
        if (needs.hop or self.cleaning.least_confidence) and self.num_workers and len(tracks) > self.prepare_up_to:
            log.warning(
                "the %s split has %d tracks, so the workers track their pitch during the run, on the CPU. "
                "To track them first on the model's device, raise --data.prepare_up_to.",
                split,
                len(tracks),
            )
        others = self._pool(_by_instrument(sources), ready) if sources else None
        return Crops(cropping, self._pool(_by_instrument(tracks), ready), labels, others)

    def _pool(self, groups: Sequence[Sequence[Track]], ready: partial[Any]) -> Pool[Any]:
        pool = Pool(groups, ready)
        if sum(map(len, groups)) <= self.prepare_up_to:
            pool.prepare_all(start=self._place[1] / self._place[0])
        return pool

    def _loader(self, split: Split, batches: int) -> DataLoader | list[DataLoader]:
        crops = self.crops(split)
        if crops is None:
            return []
        resumed = partial(getattr, self.trainer and self.trainer.lightning_module, "batches_seen", 0)
        sampler = ExampleSampler(batches, self.batch_size, *self._place, resumed if split == "train" else int)
        return TimedLoader(
            crops, batch_size=self.batch_size, sampler=sampler, num_workers=self.num_workers, collate_fn=collate
        )


def _names(given: Sequence[str] | str | None) -> tuple[str, ...]:
    names = given.split(",") if isinstance(given, str) else given or []
    return tuple(dict.fromkeys(canonical_name(name) for name in names if name.strip()))


def _by_instrument(tracks: Sequence[Track]) -> list[list[Track]]:
    groups: dict[str, list[Track]] = {}
    for track in tracks:
        groups.setdefault(track.instrument, []).append(track)
    return list(groups.values())


def _scored(mixtures: Mapping[Track, Mixture], needs: Needs, labels: Mapping[str, int], track: Track) -> Scored:
    table = note_table((labels[name], notes) for name, notes in mixtures[track].parts()).ravel()
    return Scored(prepare(track, needs, Cleaning()), CachedSeries("notes", table, partial(np.array, table)))
