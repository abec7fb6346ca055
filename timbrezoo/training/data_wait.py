"""What a run's steps cost in time and GPU memory, and how long its device waits for data between them."""

import logging
import time
from collections import deque
from statistics import median
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer

log = logging.getLogger(__name__)
_TOO_MUCH = 1 / 3
_NEGLIGIBLE_SECONDS = 0.5  # over a step or two, the share says little
_RECENT_STEPS = 1000


class DataWait(Callback):
    """Reports waiting's share of the time spent waiting and stepping, over all ranks. Validation does not count.

    It also reports rank zero's time for a step. That is a median, since a GPU's first steps load and choose kernels.
    """

    def __init__(self) -> None:
        self._stepping = self._started = self._waited_before = 0.0
        self._loader: Any = None
        self._share: float | None = None
        self._steps: deque[float] = deque(maxlen=_RECENT_STEPS)
        self._warned = False

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        if trainer.train_dataloader is not self._loader:  # Lightning can be told to make it anew for each epoch
            self._waited_before, self._loader = self._waited, trainer.train_dataloader
        self._started = time.perf_counter()

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        """`Guard` comes first and reads the loss, so an accelerator has finished the step by now."""
        self._steps.append(time.perf_counter() - self._started)
        self._stepping += self._steps[-1]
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
            log.info("A step took %.3g s (the median of the last %d).", median(self._steps), len(self._steps))
            if pl_module.device.type == "cuda":
                log.info("The peak GPU memory was %.1f GB.", torch.cuda.max_memory_allocated(pl_module.device) / 1e9)

    @property
    def _waited(self) -> float:
        return self._waited_before + getattr(self._loader, "waited", 0.0)
