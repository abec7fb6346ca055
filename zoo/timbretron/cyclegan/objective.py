"""The adversarial losses, and the schedules."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import softplus


def logistic_loss(scores: Tensor, real: bool) -> Tensor:
    """The non-saturating GAN loss of a discriminator's `scores` against the label real, or else the label fake."""
    return softplus(-scores.float() if real else scores.float()).mean()


def gradient_penalty(critic: Callable[[Tensor], Tensor], real: Tensor, made: Tensor) -> Tensor:
    """The mean of (gradient norm - 1)^2, at a random point between each real example and a generated one."""
    between = torch.lerp(real, made, torch.rand_like(real[:, :1, :1])).detach().requires_grad_()
    (gradients,) = torch.autograd.grad(critic(between).mean(1).sum(), between, create_graph=True)
    return (gradients.flatten(1).norm(dim=1) - 1).square().mean()


def held_then_falling(step: int, hold: int, end: int) -> float:
    """A schedule's factor: 1 up to step `hold`, then falling linearly to 0 at step `end`."""
    return 1.0 if step <= hold else max(end - step, 0) / max(end - hold, 1)


def warming(step: int, steps: int) -> float:
    """The warm-up factor, which rises exponentially from 0.01 to 1 over `steps` steps."""
    return 0.01 ** max(1 - step / steps, 0) if steps else 1.0
