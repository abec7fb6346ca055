"""Collectives that keep training statistics equal on every rank. In a single process, they return their input."""

from torch import Tensor, distributed


def summed_over_ranks(values: Tensor) -> Tensor:
    """All-reduce `values` to their sum, in place."""
    if has_process_group():
        distributed.all_reduce(values)
    return values


def as_on_first_rank(values: Tensor) -> Tensor:
    """Broadcast `values` from rank 0, in place."""
    if has_process_group():
        distributed.broadcast(values, 0)
    return values


def has_process_group() -> bool:
    return distributed.is_available() and distributed.is_initialized()
