"""Reading checkpoints that other projects wrote. No code in them is run."""

import io
import warnings
import zipfile
from typing import Any

import torch


class _Ignored:
    """Stands in for NumPy's scalars, which training scripts store beside the weights, so that none is ever built."""

    def __init__(self, *arguments: object) -> None:
        pass

    def __setstate__(self, state: object) -> None:
        pass


_NUMPY = ("numpy.dtype", "numpy.core.multiarray.scalar", "numpy._core.multiarray.scalar")


def load_plain(data: bytes, most: int) -> Any:
    """The tensors and plain values of a torch file that unpacks to at most `most` bytes. It may raise anything."""
    if data.startswith(b"PK") and sum(one.file_size for one in zipfile.ZipFile(io.BytesIO(data)).infolist()) > most:
        raise ValueError(f"it unpacks to more than {most} bytes")
    with torch.serialization.safe_globals([(_Ignored, name) for name in _NUMPY]), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # torch warns of a foreign pickle before it refuses it
        return torch.load(io.BytesIO(data), "cpu", weights_only=True)
