"""The vector quantiser that the VQ models share."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding, mse_loss

from timbrekit.errors import UserError
from timbrekit.spectra.precision import full_precision
from zoo.layers.distributed import as_on_first_rank, summed_over_ranks

_NEVER = 2**40  # the idle time of a code that still waits for its first value
_MEMORY = 0.99  # so `usage` reflects about the last hundred batches
_IN_USE_ABOVE = 0.01  # as a fraction of the mean usage


@dataclass(frozen=True)
class Quantised:
    """`vectors` hold the chosen codes, and pass their gradient straight to the encoder. The losses are plain means."""

    vectors: Tensor
    indices: Tensor
    codebook_loss: Tensor
    commitment_loss: Tensor


class Quantiser(nn.Module):
    """Replaces each vector with the nearest one in a trained codebook. Usage counts and restarts agree across ranks.

    Args:
        codes: Number of vectors in the codebook.
        size: Dimension of each codebook vector.
        restart_after: Number of training batches after which an unused code is reset to an input vector. 0 never
            resets a code.
        start_from_data: Whether to initialise the codebook from the vectors of the first training batch. If false, the
            codes start small and random.
    """

    idle: Tensor
    usage: Tensor

    def __init__(self, codes: int, size: int, restart_after: int = 0, start_from_data: bool = False) -> None:
        super().__init__()
        if min(codes, size, restart_after + 1) < 1:
            raise UserError("a codebook needs codes and a code size of 1 or more, and restart_after of 0 or more.")
        self.restart_after = restart_after
        self.codebook = nn.Parameter((6 / codes) ** 0.5 * (2 * torch.rand(codes, size) - 1))
        self.register_buffer("idle", torch.full((codes,), _NEVER if start_from_data else 0))
        self.register_buffer("usage", torch.zeros(codes))

    def forward(self, latents: Tensor) -> Quantised:
        """Quantise `latents`, shaped (..., size)."""
        latents = latents.float()
        flat = latents.detach().flatten(0, -2)
        if self.training:
            self._restart(flat)
        indices = self._nearest(flat).view(latents.shape[:-1])
        if self.training:
            self._observe(indices)
        chosen = self.vectors_of(indices)
        # In this order the value is exactly the code's, so that stored indices decode to identical audio.
        vectors = chosen.detach() + (latents - latents.detach())
        return Quantised(vectors, indices, mse_loss(chosen, latents.detach()), mse_loss(latents, chosen.detach()))

    def vectors_of(self, indices: Tensor) -> Tensor:
        return embedding(indices, self.codebook)

    @property
    def in_use(self) -> Tensor:
        """A mask of the codes whose usage in recent training batches is above a small fraction of the mean."""
        return self.usage > _IN_USE_ABOVE * self.usage.mean()

    def metrics(self, indices: Tensor) -> dict[str, Tensor]:
        """Codebook usage: the number of distinct codes in `indices`, their perplexity, and the number `in_use`."""
        counts = self._count(indices)
        perplexity = torch.special.entr(counts / counts.sum()).sum().exp()
        return {
            "codes_used": (counts > 0).sum().float(),
            "code_perplexity": perplexity,
            "codes_in_use": self.in_use.sum().float(),
        }

    @torch.no_grad()
    def _nearest(self, flat: Tensor) -> Tensor:
        with full_precision():
            return torch.addmm(self.codebook.square().sum(1), flat, self.codebook.T, alpha=-2).argmin(1)

    def _count(self, indices: Tensor) -> Tensor:
        flat = indices.flatten()
        return torch.zeros_like(self.usage).index_add_(0, flat, torch.ones_like(flat, dtype=self.usage.dtype))

    def _observe(self, indices: Tensor) -> None:
        counts = summed_over_ranks(self._count(indices))
        self.idle.add_(1).mul_(counts == 0)
        self.usage.lerp_(counts / counts.sum(), 1 - _MEMORY)

    @torch.no_grad()
    def _restart(self, flat: Tensor) -> None:
        dead = self.idle >= (self.restart_after or _NEVER)
        fresh = flat[torch.randperm(max(len(flat), len(dead)), device=flat.device)[: len(dead)] % len(flat)]
        fresh = fresh + 1e-3 * flat.abs().mean() * torch.randn_like(fresh)  # of two equal codes one would never win
        fresh = as_on_first_rank(fresh)
        self.codebook.data.copy_(torch.where(dead[:, None], fresh, self.codebook))
        self.idle.mul_(~dead)
        self.usage.mul_(~dead)
