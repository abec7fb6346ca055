"""Training against a discriminator."""

from collections.abc import Iterator
from contextlib import contextmanager

from lightning import LightningModule
from lightning.pytorch.core.optimizer import LightningOptimizer
from torch import Tensor, nn


def least_squares(scores: Tensor, label: float) -> Tensor:
    """The loss for scores that should be `label`: 1 for real, and 0 for made."""
    return (scores.float() - label).square().mean()


@contextmanager
def frozen(network: nn.Module) -> Iterator[None]:
    """Gradients pass through the network, and none is computed for its weights."""
    network.requires_grad_(False)
    try:
        yield
    finally:
        network.requires_grad_(True)


def descend(model: LightningModule, optimizer: LightningOptimizer, loss: Tensor, rate: float, counted: bool) -> None:
    """One step down `loss` at the learning rate `rate`.

    Count one optimiser's steps only: then `global_step` and `max_steps` count batches, as they do for other models.
    """
    for group in optimizer.param_groups:
        group["lr"] = rate

    def backward() -> Tensor:
        optimizer.zero_grad()
        model.manual_backward(loss)
        return loss

    if counted:
        optimizer.step(backward)
    else:
        model.trainer.strategy.optimizer_step(optimizer.optimizer, backward)
