"""The losses on rolls, and the choice of the threshold."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn.functional import binary_cross_entropy_with_logits
from torchmetrics import Metric

from timbrekit.compat import with_former_names

THRESHOLDS = tuple(step / 20 for step in range(2, 20))


def weighted_loss(logits: Tensor, wanted: Tensor, active_weight: float | Tensor) -> Tensor:
    """Mean cross-entropy, in which a cell that should be active counts `active_weight` times."""
    return binary_cross_entropy_with_logits(logits.float(), wanted, 1 + (active_weight - 1) * wanted)


def rarity(active_frames: Tensor) -> Tensor:
    """A factor for each instrument, above 1 for those that are active less than the mean. 1 for one never heard."""
    shares = active_frames / active_frames.sum().clamp_min(1)
    mean = shares.mean()
    factors = (mean / shares * (1 - shares) / (1 - mean)) ** 0.3
    return factors.where((shares > 0) & (shares < 1), 1.0)


def silence_loss(classifier: nn.Module, code: Tensor, frames: int) -> Tensor:
    """Cross-entropy against all zeros. It reaches neither the classifier's weights nor its running statistics."""
    state = {name: value.clone() for name, value in classifier.state_dict().items()}
    return nn.functional.softplus(functional_call(classifier, state, (code, frames)).float()).mean()


def binary_neurons(logits: Tensor) -> Tensor:
    """0 or 1, with the gradient of a sigmoid."""
    probabilities = logits.float().sigmoid()
    return (probabilities > 0.5).float() + (probabilities - probabilities.detach())


@with_former_names
class AccuracyByThreshold(Metric):
    """For each of `THRESHOLDS`, the mean over clips of TP / (TP + FP + FN), averaged over the instruments in play."""

    full_state_update = False
    total: Tensor
    clips: Tensor

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.add_state("total", torch.zeros(len(THRESHOLDS)), dist_reduce_fx="sum")
        self.add_state("clips", torch.tensor(0), dist_reduce_fx="sum")

    def update(self, probabilities: Tensor, roll: Tensor) -> None:
        for place, threshold in enumerate(THRESHOLDS):
            heard, wanted = probabilities > threshold, roll > 0
            both, either = (heard & wanted).sum((2, 3)), (heard | wanted).sum((2, 3))
            self.total[place] += ((both / either.clamp_min(1)).sum(1) / (either > 0).sum(1).clamp_min(1)).sum()
        self.clips += len(roll)

    def compute(self) -> Tensor:
        return self.total / self.clips
