"""A run's progress through its four stages. It depends on the batch count alone, so a run can resume at any step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Decay = Literal["halve", "linear"]
_WARM_UP = 0.03


@dataclass(frozen=True)
class Place:
    """The `scale` being trained, with the number of its steps `done` before this one and its total, `of`."""

    scale: int
    done: int
    of: int

    @classmethod
    def after(cls, batches: int, steps: Sequence[int]) -> "Place":
        """The position after `batches` batches. Past the sum of `steps`, training stays at the last scale."""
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
