"""Optimisers, their learning-rate schedules, and the steps of a GAN."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

import torch
from lightning import LightningModule
from lightning.pytorch.core.optimizer import LightningOptimizer
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from timbrekit.spectra.precision import emulates_bfloat16

_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)
_ITERATIONS = 5
_MOMENTUM = 0.95
_ADAM_RMS = 0.2  # of an update, so that Adam's learning rates serve (Liu et al., 2025)
_LEAST_SIDE = 8
Schedule = Literal["constant", "one_cycle"]
OptimizerName = Literal["adam", "muon"]
_MUON_DECAY = 0.05  # Muon's steps do not shrink with the gradient, so without weight decay the weights only grow


# Muon (Jordan et al., 2024), which learns more than Adam from each batch. `torch.optim.Muon` takes no convolution.


class Readout(nn.Linear):
    """An output layer that Muon leaves to AdamW, since orthogonalising a wide one can take a fifth of a step."""


class Muon(torch.optim.AdamW):
    """Steps each weight matrix along its orthogonalised momentum.

    Vectors, thin layers, codebooks and the weights of a `Readout` get AdamW.
    """

    def __init__(
        self, module: nn.Module, lr: float = 1e-3, betas: tuple[float, float] = (0.9, 0.99), weight_decay: float = 0.0
    ) -> None:
        trained = {name: weight for name, weight in module.named_parameters() if weight.requires_grad}
        readouts = {part.weight for part in module.modules() if isinstance(part, Readout)}
        chosen = {name for name, weight in trained.items() if _is_matrix(name, weight) and weight not in readouts}
        matrices = [weight for name, weight in trained.items() if name in chosen]
        others = [weight for name, weight in trained.items() if name not in chosen]
        groups: list[dict[str, Any]] = [{"params": matrices}, {"params": others, "weight_decay": 0.0}]
        super().__init__(groups, lr, betas, weight_decay=weight_decay, foreach=True)
        self._matrices = set(matrices)

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        for group in self.param_groups:
            by_shape: dict[torch.Size, list[Tensor]] = defaultdict(list)
            for weight in group["params"]:
                if weight.grad is not None and weight in self._matrices:
                    by_shape[weight.shape].append(weight)
            for weights in by_shape.values():
                self._descend(weights, group["lr"], group["weight_decay"])
        super().step()
        return loss

    @torch.no_grad()
    def _descend(self, weights: list[Tensor], rate: float, decay: float) -> None:
        """Update matrices of one shape, and clear their gradients so that AdamW passes them over."""
        directions = []
        for weight in weights:
            assert weight.grad is not None
            state = self.state[weight]
            if not state:  # AdamW expects a `step` in each state that it loads
                state |= {"step": torch.zeros(()), "momentum": torch.zeros_like(weight)}
            momentum = state["momentum"].lerp_(weight.grad, 1 - _MOMENTUM)
            directions.append(weight.grad.lerp(momentum, _MOMENTUM).flatten(1))
            weight.grad = None
        for weight, update in zip(weights, orthogonalised(torch.stack(directions)), strict=True):
            size = rate * _ADAM_RMS * max(update.shape) ** 0.5
            weight.mul_(1 - rate * decay).sub_(update.reshape(weight.shape), alpha=size)


def orthogonalised(matrices: Tensor) -> Tensor:
    """The same singular vectors, with singular values near 1, for a batch of matrices."""
    if matrices.shape[1] > matrices.shape[2]:
        return orthogonalised(matrices.mT).mT
    first, second, third = _NEWTON_SCHULZ
    fastest = torch.float32 if emulates_bfloat16(matrices.device) else torch.bfloat16  # either is precise enough
    found = (matrices / matrices.norm(dim=(1, 2), keepdim=True).clamp_min(1e-20)).to(fastest)
    for _ in range(_ITERATIONS):
        gram = found @ found.mT
        found = torch.baddbmm(found, torch.baddbmm(gram, gram, gram, beta=second, alpha=third), found, beta=first)
    return found


def _is_matrix(name: str, weight: Tensor) -> bool:
    return weight.ndim > 1 and min(weight.flatten(1).shape) >= _LEAST_SIDE and not name.endswith("codebook")


# Optimisers and their learning-rate schedules.


def optimizer_for(
    module: torch.nn.Module, name: OptimizerName, rate: float = 1e-3, betas: tuple[float, float] = (0.9, 0.999)
) -> torch.optim.Optimizer:
    """Adam with no weight decay, or Muon, whose vectors and thin layers take Adam's steps with the same `betas`."""
    return (
        Muon(module, rate, betas, _MUON_DECAY) if name == "muon" else torch.optim.Adam(module.parameters(), rate, betas)
    )


def scheduled(model: LightningModule, name: OptimizerName, rate: float, schedule: Schedule) -> OptimizerLRScheduler:
    """Adam or Muon, at the constant learning rate `rate` or with `rate` as the peak of `one_cycle`."""
    if name == "adam":
        return adam(model, rate, schedule)
    optimizer = optimizer_for(model, name, rate, (0.9, 0.99))
    return _in_one_cycle(model, optimizer, rate) if schedule == "one_cycle" else optimizer


def adam(model: LightningModule, rate: float, schedule: Schedule) -> OptimizerLRScheduler:
    """Adam with no weight decay, at the constant learning rate `rate` or with `rate` as the peak of `one_cycle`."""
    return one_cycle(model, rate, 0.0) if schedule == "one_cycle" else torch.optim.Adam(model.parameters(), rate)


def one_cycle(model: LightningModule, peak_rate: float, weight_decay: float) -> OptimizerLRScheduler:
    """AdamW, warming up for a twentieth of the run and then falling along a cosine."""
    return _in_one_cycle(model, torch.optim.AdamW(model.parameters(), peak_rate, weight_decay=weight_decay), peak_rate)


def _in_one_cycle(model: LightningModule, optimizer: torch.optim.Optimizer, peak_rate: float) -> OptimizerLRScheduler:
    steps = max(int(model.trainer.estimated_stepping_batches), 100)
    schedule = _OneCycle(optimizer, peak_rate, steps, pct_start=0.05, cycle_momentum=False)
    return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


class _OneCycle(torch.optim.lr_scheduler.OneCycleLR):
    """Resumes with the length that the run has now. torch's takes the stored length, and fails on a step beyond it."""

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        of_the_length = ("total_steps", "_schedule_phases")
        super().load_state_dict({name: value for name, value in state_dict.items() if name not in of_the_length})


# Training against a discriminator.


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
