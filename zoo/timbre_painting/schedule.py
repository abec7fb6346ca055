"""Where a run stands among its four stages. It follows from the count of batches alone, so any step can resume."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Decay = Literal["halve", "linear"]
_WARM_UP = 0.03


@dataclass(frozen=True)
class Place:
    """The scale in training, and the steps that it has had before this one, out of `of`."""

    scale: int
    done: int
    of: int

    @classmethod
    def after(cls, batches: int, steps: Sequence[int]) -> "Place":
        """Past the end, the last scale goes on."""
        scale = 0
        while scale < len(steps) - 1 and batches >= steps[scale]:
            batches, scale = batches - steps[scale], scale + 1
        return cls(scale, batches, steps[scale])

    @property
    def share(self) -> float:
        return self.done / self.of

    def rate_factor(self, decay: Decay) -> float:
        if decay == "halve":
            return 1.0 if self.share < 0.5 else 0.5
        return min((self.done + 1) / (_WARM_UP * self.of), 1, max(1.5 * (1 - self.share), 0.02))
