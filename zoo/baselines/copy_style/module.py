from torch import Tensor
from torch.nn.functional import pad

from zoo.baselines.copy_style.card import CARD
from zoo.method import Method


class CopyStyle(Method):
    """Returns the reference, cut or padded with zeros to the content's length."""

    card = CARD

    def transfer(self, content: Tensor, reference: Tensor | None = None) -> Tensor:
        assert reference is not None
        return pad(reference, (0, len(content) - len(reference)))
