"""What keeps a run's last good checkpoint whole."""

import io
import logging
from pathlib import Path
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
