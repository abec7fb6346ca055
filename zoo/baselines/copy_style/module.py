import numpy as np
import torch
from torch import Tensor

from zoo.baselines.copy_style.card import CARD
from zoo.method import Method


class CopyStyle(Method):
    """Returns the reference, cut or padded with zeros to the content's length."""

    card = CARD

    def transfer(self, content: Tensor, reference: Tensor | None = None) -> Tensor:
        assert reference is not None
        # NumPy's zeros take no memory until they are written, and torch's do.
        output = torch.from_numpy(np.zeros(len(content), np.float32)).to(content.device)
        output[: len(reference)] = reference[: len(content)]
        return output
