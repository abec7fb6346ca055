"""Training against a discriminator."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import torch
from lightning import LightningModule
from lightning.pytorch.core.optimizer import LightningOptimizer
from torch import Tensor, nn


def least_squares(scores: Tensor, label: float) -> Tensor:
    """The least-squares GAN loss of discriminator `scores` against `label`: 1 for real, and 0 for generated."""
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
    """Take one optimiser step on `loss` at the learning rate `rate`.

    Set `counted` for only one step of each batch: then `global_step` and `max_steps` count batches, as in other models.
    """
    for group in optimizer.param_groups:
        group["lr"] = rate * group.get("rate_scale", 1)

    def backward() -> Tensor:
        optimizer.zero_grad()
        model.manual_backward(loss)
        return loss

    if counted:
        optimizer.step(backward)
    else:
        model.trainer.strategy.optimizer_step(optimizer.optimizer, backward)


def scale_rate(optimizer: torch.optim.Optimizer, weights: Iterable[Tensor], scale: float) -> None:
    """Make `descend` step `weights` at `scale` times its learning rate. Their other options stay as they are."""
    wanted = set(weights)
    for group in list(optimizer.param_groups):
        if wanted.issuperset(group["params"]):  # no new group, so that a checkpoint still fits the optimiser
            group["rate_scale"] = scale
        elif moved := [weight for weight in group["params"] if weight in wanted]:
            group["params"] = [weight for weight in group["params"] if weight not in wanted]
            optimizer.add_param_group({**group, "params": moved, "rate_scale": scale})
