"""The adversarial losses, and the schedules."""

from collections.abc import Callable
from typing import Literal

import torch
from torch import Tensor
from torch.nn.functional import softplus

from zoo.layers.adversarial import least_squares

GanLoss = Literal["logistic", "least_squares", "wasserstein"]


def judged_as(real: bool, scores: Tensor, loss: GanLoss) -> Tensor:
    """How far a critic's scores are from saying real, or made."""
    if loss == "least_squares":
        return least_squares(scores, float(real))
    against = -scores.float() if real else scores.float()
    return (softplus(against) if loss == "logistic" else against).mean()


def gradient_penalty(critic: Callable[[Tensor], Tensor], real: Tensor, made: Tensor) -> Tensor:
    """The mean of (slope - 1)^2, at a random point between each real example and a made one."""
    between = torch.lerp(real, made, torch.rand_like(real[:, :1, :1])).detach().requires_grad_()
    (slopes,) = torch.autograd.grad(critic(between).mean(1).sum(), between, create_graph=True)
    return (slopes.flatten(1).norm(dim=1) - 1).square().mean()


def held_then_falling(step: int, hold: int, end: int) -> float:
    """1 up to `hold`, and from there straight down to 0 at `end`."""
    return 1.0 if step <= hold else max(end - step, 0) / max(end - hold, 1)


def warming(step: int, steps: int) -> float:
    """From a hundredth up to 1, by the same factor at each step."""
    return 0.01 ** max(1 - step / steps, 0) if steps else 1.0
