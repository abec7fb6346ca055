"""Keeping what training counts the same on every rank. In a single process, a tensor comes back as it was."""

from torch import Tensor, distributed


def summed_over_ranks(values: Tensor) -> Tensor:
    """In place."""
    if _has_ranks():
        distributed.all_reduce(values)
    return values


def as_on_first_rank(values: Tensor) -> Tensor:
    """In place."""
    if _has_ranks():
        distributed.broadcast(values, 0)
    return values


def _has_ranks() -> bool:
    return distributed.is_available() and distributed.is_initialized()
