"""What every run gets around its steps: checkpoints that stay whole, and a report of what the steps cost."""

import io
import logging
import time
from collections import deque
from pathlib import Path
from statistics import median
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins import TorchCheckpointIO
from torch import Tensor

from checkpoints.weights import is_finite
from timbrekit.errors import UserError
from timbrekit.io.files import write_atomically
from timbrezoo.training.requeue import Notice, leave

log = logging.getLogger(__name__)
_TOO_MUCH = 1 / 3
_NEGLIGIBLE_SECONDS = 0.5  # over a step or two, the share says little
_RECENT_STEPS = 1000


# What keeps a run's last good checkpoint whole.


class WholeCheckpoints(TorchCheckpointIO):
    """Lightning drafts a checkpoint in the system's temporary folder, and a move across disks can be cut short."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        if not is_finite(checkpoint["state_dict"]):
            raise _diverged("the weights are", Path(path) if Path(path).exists() else None)
        if "://" in str(path):
            return super().save_checkpoint(checkpoint, path, storage_options)
        torch.save(checkpoint, buffer := io.BytesIO())
        return write_atomically(Path(path), buffer.getvalue())


class Guard(Callback):
    """Between two steps, all ranks agree whether to stop: for a loss that is not finite, or to save and requeue."""

    def __init__(self, notice: Notice, checkpoint: Path) -> None:
        self.notice, self.checkpoint = notice, checkpoint
        self._losses: list[Tensor] = []

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        trainer.strategy.barrier()  # a rank that waited for a step would wait in vain for one that still leaves at once
        self.notice.deferred = True

    def on_before_backward(self, trainer: Trainer, pl_module: LightningModule, loss: Tensor) -> None:
        self._losses.append(loss.detach().float().sum())

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        broken = sum((~loss.isfinite() for loss in self._losses), torch.zeros((), device=pl_module.device))
        self._losses.clear()
        own = torch.stack([broken, torch.full_like(broken, self.notice.received)])
        diverged, signalled = trainer.strategy.reduce(own, reduce_op="sum").tolist()
        if diverged:
            saved = self.checkpoint if self.checkpoint.exists() else trainer.ckpt_path
            raise _diverged(f"the loss at step {trainer.global_step} is", saved)
        if signalled:
            trainer.save_checkpoint(self.checkpoint, weights_only=False)
            if trainer.is_global_zero:
                log.info("saved %s", self.checkpoint)
            for logger in trainer.loggers:
                logger.save()
            leave(self.notice)


def _diverged(subject: str, checkpoint: object) -> UserError:
    kept = f"The last good checkpoint is {checkpoint}" if checkpoint else "No checkpoint was written yet"
    return UserError(f"{subject} not finite, so training stopped. {kept}. Try a lower learning rate, or precision 32.")


# What a run's steps cost in time and GPU memory, and how long its device waits for data between them.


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
