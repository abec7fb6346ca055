"""Adam optimisers and their learning-rate schedules."""

from typing import Literal

import torch
from lightning import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRScheduler

Schedule = Literal["constant", "one_cycle"]


def adam(model: LightningModule, rate: float, schedule: Schedule) -> OptimizerLRScheduler:
    """Adam with no weight decay, at the constant learning rate `rate` or with `rate` as the peak of `one_cycle`."""
    return one_cycle(model, rate, 0.0) if schedule == "one_cycle" else torch.optim.Adam(model.parameters(), rate)


def one_cycle(model: LightningModule, peak_rate: float, weight_decay: float) -> OptimizerLRScheduler:
    """AdamW, warming up for a twentieth of the run and then falling along a cosine."""
    optimizer = torch.optim.AdamW(model.parameters(), peak_rate, weight_decay=weight_decay)
    steps = max(int(model.trainer.estimated_stepping_batches), 100)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, peak_rate, steps, pct_start=0.05, cycle_momentum=False)
    return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
