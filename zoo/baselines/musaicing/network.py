"""The constrained non-negative factorisation. Activations are (dictionary frames, content frames)."""

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

_NEGLIGIBLE = 1e-20  # repeated shrinking would reach the denormal floats, on which a CPU is many times slower


def activate(dictionary: Tensor, target: Tensor, rounds: int, repetition: int, polyphony: int, diagonal: int) -> Tensor:
    """Activations under which the `dictionary`'s magnitudes add up to the `target`'s, as a few unbroken fragments."""
    shape = (dictionary.shape[1], target.shape[1])
    activations = torch.rand(shape, generator=torch.Generator().manual_seed(0)).to(target.device)
    for iteration in range(1, rounds + 1):
        shrink = 1 - iteration / rounds
        activations = limit_polyphony(avoid_repetition(activations, repetition, shrink), polyphony, shrink)
        activations = favour_continuity(activations, diagonal)
        activations = kullback_leibler_update(activations * (activations > _NEGLIGIBLE), dictionary, target)
    return activations


def avoid_repetition(activations: Tensor, span: int, shrink: float) -> Tensor:
    """Shrink each activation that is not the largest in the `span` frames around it."""
    largest = max_pool1d(activations, 2 * (span // 2) + 1, stride=1, padding=span // 2)
    return torch.where(activations < largest, shrink * activations, activations)


def limit_polyphony(activations: Tensor, polyphony: int, shrink: float) -> Tensor:
    """Shrink all but the `polyphony` + 1 largest activations of each frame."""
    least_kept = activations.topk(min(polyphony + 1, len(activations)), dim=0).values[-1]
    return torch.where(activations < least_kept, shrink * activations, activations)


def favour_continuity(activations: Tensor, reach: int) -> Tensor:
    """Sum the activations along each diagonal, from `reach` - 1 frames back to `reach` ahead."""
    rows, columns = activations.shape
    padded = pad(activations, (reach - 1, reach, reach - 1, reach))
    return sum((padded[i : i + rows, i : i + columns] for i in range(2 * reach)), torch.zeros_like(activations))


def kullback_leibler_update(activations: Tensor, dictionary: Tensor, target: Tensor) -> Tensor:
    approximation, totals = dictionary @ activations, dictionary.sum(dim=0)[:, None]
    ratio = target / torch.where(approximation > _NEGLIGIBLE, approximation, 1.0)
    return activations * (dictionary.T @ ratio) / torch.where(totals > 0, totals, 1.0)
