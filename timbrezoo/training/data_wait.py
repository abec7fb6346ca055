"""How much of its time a run waits for data, when its device could be training."""

import logging
import time
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer

log = logging.getLogger(__name__)
_TOO_MUCH = 1 / 3
_NEGLIGIBLE_SECONDS = 0.5  # over a step or two, the share says little


class DataWait(Callback):
    """Reports waiting's share of the time spent waiting and stepping, over all ranks. Validation does not count."""

    def __init__(self) -> None:
        self._stepping = self._started = self._waited_before = 0.0
        self._loader: Any = None
        self._share: float | None = None
        self._warned = False

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        if trainer.train_dataloader is not self._loader:  # Lightning can be told to make it anew for each epoch
            self._waited_before, self._loader = self._waited, trainer.train_dataloader
        self._started = time.perf_counter()

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        """`Guard` comes first and reads the loss, so an accelerator has finished the step by now."""
        self._stepping += time.perf_counter() - self._started
        pl_module.log("train/data_wait", self._waited / max(self._waited + self._stepping, 1e-9), batch_size=1)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        own = torch.tensor([self._waited, self._stepping], device=pl_module.device)
        waited, stepping = trainer.strategy.reduce(own, reduce_op="mean").tolist()
        if not stepping:
            return
        self._share = waited / (waited + stepping)
        if self._share > _TOO_MUCH and waited > _NEGLIGIBLE_SECONDS and trainer.is_global_zero and not self._warned:
            self._warned = True
            log.warning(
                "training waits for data %.0f %% of the time. Raise --data.num_workers from %d, with a core for each "
                "worker, and keep TIMBREZOO_CACHE on a fast disk.",
                100 * self._share,
                self._loader.num_workers,
            )

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._share is not None and trainer.is_global_zero:
            log.info("Waiting for data took %.0f %% of the training time.", 100 * self._share)

    @property
    def _waited(self) -> float:
        return self._waited_before + getattr(self._loader, "waited", 0.0)
