"""Assigning a piece to the training, validation or test split."""

from typing import Literal

from timbrekit.hashing import seed_from

Split = Literal["train", "val", "test"]


def split_of(piece: str) -> Split:
    """A piece's split, from a hash of its name alone: 70 % training, 15 % validation and 15 % test."""
    percentile = seed_from("split", piece) % 100
    return "train" if percentile < 70 else "val" if percentile < 85 else "test"
