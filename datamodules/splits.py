"""Which side of the data a piece is on."""

from typing import Literal

from timbrekit.hashing import seed_from

Split = Literal["train", "val", "test"]


def split_of(piece: str) -> Split:
    """70 % of names train, 15 % validate and 15 % test. A name's side never depends on the other names."""
    share = seed_from("split", piece) % 100
    return "train" if share < 70 else "val" if share < 85 else "test"
