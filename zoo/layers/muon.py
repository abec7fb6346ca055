"""Muon (Jordan et al., 2024), which learns more than Adam from each batch. `torch.optim.Muon` takes no convolution."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from timbrekit.spectra.precision import emulates_bfloat16

_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)
_ITERATIONS = 5
_MOMENTUM = 0.95
_ADAM_RMS = 0.2  # of an update, so that Adam's learning rates serve (Liu et al., 2025)
_LEAST_SIDE = 8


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
