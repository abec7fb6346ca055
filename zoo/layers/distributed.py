"""Collectives that keep training statistics equal on every rank. In a single process, they return their input."""

from torch import Tensor, distributed


def summed_over_ranks(values: Tensor) -> Tensor:
    """All-reduce `values` to their sum, in place."""
    if _has_ranks():
        distributed.all_reduce(values)
    return values


def as_on_first_rank(values: Tensor) -> Tensor:
    """Broadcast `values` from rank 0, in place."""
    if _has_ranks():
        distributed.broadcast(values, 0)
    return values


def _has_ranks() -> bool:
    return distributed.is_available() and distributed.is_initialized()
