"""What methods and judges have in common: how they train, and what their checkpoints say of them."""

import os
import time
from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from lightning import LightningModule
from torch import Tensor

from checkpoints.runs import ORIGIN_KEY, RUN_KEY, TRAINING_ONLY_KEY, RunRecord
from timbrekit.batches import Needs
from timbrekit.hashing import seed_from
from zoo.layers.pitch_range import Register


class Model(LightningModule):
    """A subclass calls `save_hyperparameters()` with plain values, and gives `name`, `needs` and `losses`.

    `training_only` names the submodules that inference never uses, which a compact export leaves out.
    `addable` names those that change nothing until they are trained, so that fine-tuning may start without them.
    """

    training_only: ClassVar[tuple[str, ...]] = ()
    addable: ClassVar[tuple[str, ...]] = ()

    def __init__(self) -> None:
        super().__init__()
        self.batches_seen = 0  # includes the current one. `global_step` would count each of a GAN's optimisers
        self.started_from: dict[str, Any] | None = None  # in fine-tuning, the recipe of the first weights
        self._seconds_trained = 0.0
        self._clock = time.monotonic()

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def needs(self) -> Needs:
        """What the datamodule must give."""
        raise NotImplementedError

    @property
    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments, without the private keys that the Lightning CLI adds."""
        return {key: value for key, value in self.hparams.items() if not key.startswith("_")}

    def losses(self, batch: Any) -> dict[str, Tensor]:
        """The terms of the objective, already weighted. Their sum is minimised."""
        raise NotImplementedError

    def take_over(self, tensors: Mapping[str, Tensor]) -> None:
        """Take trained weights to fine-tune. Any `training_only` or `addable` submodule that they lack is new."""
        self.load_state_dict(self.state_dict() | dict(tensors))
        for module in self.modules():
            if isinstance(module, Register):  # the new instrument has a range of its own
                module.counts.zero_()

    def training_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        return self._log_losses("train", batch)

    def validation_step(self, batch: Any, batch_idx: int = 0) -> Tensor | None:
        return self._log_losses("val", batch)

    def test_step(self, batch: Any, batch_idx: int = 0) -> Tensor | None:
        return self._log_losses("test", batch)

    def log_metrics(self, values: dict[str, Tensor], stage: str | None = None) -> None:
        """Log under `train/`, `val/` or `test/`. Held-out batches are all one size, so each counts once."""
        if self._trainer is not None:
            stage = stage or ("train" if self.trainer.training else "test" if self.trainer.testing else "val")
            named = {f"{stage}/{key}": value for key, value in values.items()}
            self.log_dict(named, batch_size=1, sync_dist=stage != "train")

    def on_train_start(self) -> None:
        self._clock = time.monotonic()

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        """A step's random draws depend on its number and rank alone, so a resumed run draws what a whole one would."""
        # The loggers' step. On resuming, Lightning guesses it from when the checkpoint was saved, often one too high.
        done = self.global_step if self.automatic_optimization else self.batches_seen
        self.trainer.fit_loop.epoch_loop._batches_that_stepped = done
        self.batches_seen += 1
        torch.manual_seed(seed_from(os.environ.get("PL_GLOBAL_SEED"), self.batches_seen, self.global_rank))

    def on_train_epoch_end(self) -> None:
        """DDP shares batch norm's statistics before each step, which leaves each rank its own after the last."""
        if self.trainer.world_size > 1:
            for buffer in self.buffers():
                torch.distributed.broadcast(buffer, 0)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        seconds = self._seconds_trained + time.monotonic() - self._clock
        devices = f"{self.trainer.world_size} x {self.device.type}"
        record = RunRecord(
            self.name, self.arguments, self.batches_seen, round(seconds, 1), devices, torch.get_num_threads()
        )
        checkpoint[RUN_KEY] = record.as_stored()
        checkpoint[TRAINING_ONLY_KEY] = list(self.training_only)
        checkpoint[ORIGIN_KEY] = self.started_from

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        record = RunRecord.of(checkpoint, "the checkpoint")
        self.batches_seen, self._seconds_trained = record.steps, record.seconds
        self.started_from = checkpoint.get(ORIGIN_KEY)

    def _log_losses(self, stage: str, batch: Any) -> Tensor:
        terms = self.losses(batch)
        total = torch.stack([term.float() for term in terms.values()]).sum()
        self.log_metrics({"loss": total, **terms}, stage)
        return total
