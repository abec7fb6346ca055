"""Optimisers and their learning-rate schedules."""

from typing import Any, Literal

import torch
from lightning import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRScheduler

from zoo.layers.muon import Muon

Schedule = Literal["constant", "one_cycle"]
OptimizerName = Literal["adam", "muon"]
_MUON_DECAY = 0.05  # Muon's steps do not shrink with the gradient, so without weight decay the weights only grow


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
