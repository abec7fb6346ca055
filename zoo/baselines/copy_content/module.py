from torch import Tensor

from zoo.baselines.copy_content.card import CARD
from zoo.method import Method


class CopyContent(Method):
    """Returns the content unchanged."""

    card = CARD

    def transfer(self, content: Tensor, reference: Tensor | None = None) -> Tensor:
        return content
