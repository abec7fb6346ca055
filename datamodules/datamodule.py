"""The datamodule: any corpus, in the batch shape that the model asks for."""

import logging
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, get_args

from lightning import LightningDataModule
from torch.utils.data import DataLoader, DistributedSampler

from datamodules.corpora.bach import RenderOptions, bach_tracks, trainable_instruments
from datamodules.crops import Crops, LoadedTrack, collate, load_tracks
from datamodules.splits import Split
from timbrekit.batches import Needs
from timbrekit.effects import Effects
from timbrekit.errors import UserError, unknown_name
from timbrekit.instruments import RESERVED, instrument
from timbrekit.render import Rendering

log = logging.getLogger(__name__)
_SPLITS_OF_STAGE: dict[str, tuple[Split, ...]] = {"fit": ("train", "val"), "validate": ("val",)}


class TimbreData(LightningDataModule):
    """Random crops of a corpus, at the working level. The model's `needs` sets their shape and sample rate.

    Args:
        corpus: `bach`, the embedded chorales and tunes.
        instruments: Names, as a list or with commas. By default, those that the model lists, else all that may be
            trained on.
        render: How scores become sound.
        effects: The chance of each effect, in training.
        held_out_effects: Apply the effects, gain and bleed in validation and test too.
        gain_db: A crop's level moves by up to this much, either way.
        bleed: The chance that another track sounds faintly under a crop.
        seconds: The length of a crop.
        batch_size: Crops in a batch, on each device.
        steps_per_epoch: Crops are endless, so this only sets how often a run validates and saves.
        held_out_batches: Batches in validation and in test. They are the same every time.
        num_workers: Processes that make batches, for each device.
        seed: Of the crops and their effects.
    """

    def __init__(
        self,
        corpus: str = "bach",
        instruments: list[str] | str | None = None,
        render: RenderOptions = RenderOptions(),  # noqa: B008  (frozen)
        effects: Effects = Effects(),  # noqa: B008
        held_out_effects: bool = False,
        gain_db: float = 0.0,
        bleed: float = 0.0,
        seconds: float = 2.0,
        batch_size: int = 16,
        steps_per_epoch: int = 500,
        held_out_batches: int = 8,
        num_workers: int = 0,
        seed: int = 0,
    ) -> None:
        super().__init__()
        if corpus != "bach":
            raise unknown_name("corpus", corpus, ["bach"])
        if min(seconds, batch_size, steps_per_epoch, held_out_batches) <= 0:
            raise UserError("data.seconds, batch_size, steps_per_epoch and held_out_batches must all be above 0.")
        names = instruments.split(",") if isinstance(instruments, str) else instruments or []
        self.corpus, self.render = corpus, render
        self.instruments = list(dict.fromkeys(instrument(name).name for name in names))
        if reserved := sorted(RESERVED.intersection(self.instruments)):
            log.warning("the unseen suites ask for %s, so they cannot judge this model fairly", ", ".join(reserved))
        self.effects, self.held_out_effects, self.gain_db, self.bleed = effects, held_out_effects, gain_db, bleed
        self.seconds, self.batch_size, self.num_workers, self.seed = seconds, batch_size, num_workers, seed
        self.steps_per_epoch, self.held_out_batches = steps_per_epoch, held_out_batches
        self._needs: Needs | None = None
        self._tracks: dict[Split, list[LoadedTrack]] = {}

    def serve(self, needs: Needs) -> "TimbreData":
        """Say what the batches must be. Under a Trainer the model is asked, so this is for use without one."""
        if needs.shape not in ("clips", "pairs"):
            raise UserError(f"the corpus '{self.corpus}' gives clips and pairs, not {needs.shape}.")
        self.instruments = self.instruments or list(needs.instruments or trainable_instruments())
        if needs.one_instrument and len(self.instruments) != 1:
            raise UserError("this model learns one instrument at a time. Name it: --data.instruments violin")
        for name in self.instruments:
            if needs.instruments and name not in needs.instruments:
                raise unknown_name("class", name, needs.instruments)
        if needs != self._needs:
            self._needs, self._tracks = needs, {}
        return self

    @property
    def needs(self) -> Needs:
        if self.trainer is not None:
            self.serve(getattr(self.trainer.lightning_module, "needs"))  # noqa: B009  (no layer here may import models)
        assert self._needs is not None, "call serve() first, or hand this datamodule to a Trainer"
        return self._needs

    def setup(self, stage: str) -> None:
        for split in _SPLITS_OF_STAGE.get(stage, ("test",)):
            self.tracks(split)

    def tracks(self, split: Split) -> list[LoadedTrack]:
        needs = self.needs
        if split not in self._tracks:
            self._tracks[split] = load_tracks(bach_tracks(self.instruments, split, self.render), needs)
        return self._tracks[split]

    def train_dataloader(self) -> DataLoader:
        return self._loader("train", self.steps_per_epoch)

    def val_dataloader(self) -> DataLoader:
        return self._loader("val", self.held_out_batches)

    def test_dataloader(self) -> DataLoader:
        return self._loader("test", self.held_out_batches)

    def predict_dataloader(self) -> DataLoader:
        return self.test_dataloader()

    def state_dict(self) -> dict[str, Any]:
        """What training heard. It goes into the run's checkpoints, and from there into exported weights."""
        tracks = [loaded.track for loaded in self._tracks.get("train", [])]
        renderings = [track.source for track in tracks if isinstance(track.source, Rendering)]
        return {
            "corpus": self.corpus,
            "instruments": self.instruments,
            "tracks": len(tracks),
            "minutes": round(len(tracks) * self.render.seconds / 60, 1),
            "renderer": self.render.renderer,
            "soundfonts": {source.soundfont.name: source.soundfont.sha256 for source in renderings},
            "programs": sorted({source.part.program for source in renderings}),
            "effects": {name: chance for name, chance in asdict(self.effects).items() if chance},
            "batch_size": self.batch_size,
            "seconds": self.seconds,
        }

    def _loader(self, split: Split, batches: int) -> DataLoader:
        by_instrument: dict[str, list[LoadedTrack]] = {}
        for loaded in self.tracks(split):
            by_instrument.setdefault(loaded.track.instrument, []).append(loaded)
        augment = split == "train" or self.held_out_effects
        crops = Crops(
            tracks=list(by_instrument.values()),
            labels=[list(self.needs.instruments or self.instruments).index(name) for name in by_instrument],
            needs=self.needs,
            samples=max(1, round(self.seconds * self.needs.sample_rate)),
            effects=self.effects if augment else Effects(),
            gain_db=self.gain_db if augment else 0.0,
            bleed=self.bleed if augment else 0.0,
            seed=(self.seed, get_args(Split).index(split)),
        )
        ranks, rank = (self.trainer.world_size, self.trainer.global_rank) if self.trainer else (1, 0)
        sampler = _Counter(batches * self.batch_size, ranks, rank, advances=split == "train")
        if self.trainer:
            sampler.set_epoch(self.trainer.current_epoch)
        return DataLoader(crops, self.batch_size, sampler=sampler, num_workers=self.num_workers, collate_fn=collate)


class _Counter(DistributedSampler):
    """Example numbers that no other rank gets and, if it `advances`, no other epoch. Lightning keeps it."""

    def __init__(self, count: int, ranks: int, rank: int, advances: bool) -> None:
        super().__init__(range(count * ranks), ranks, rank, shuffle=False)  # type: ignore[arg-type]
        self.advances = advances

    def __iter__(self) -> Iterator[int]:
        first = self.epoch * self.total_size if self.advances else 0
        return (first + index for index in super().__iter__())
