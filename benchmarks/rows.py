"""One entry's answer to one case."""

from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from benchmarks.metrics.keys import Figures

Status = Literal["ok", "failed", "skipped"]
Landmarks = dict[str, list[float | None]]  # for each ingredient of `score`, the figures that stand for 0 and 1
Activity = dict[str, list[list[float]]]  # for each instrument, by second: the chance that it plays, and whether it does


@dataclass(frozen=True)
class Row:
    """With its `landmarks` and `activity`, any subset of rows can be ranked again without the audio."""

    id: str
    status: Status
    metrics: Figures = field(default_factory=dict)
    reason: str | None = None
    source: str | None = None
    target: str | None = None
    landmarks: Landmarks | None = None
    activity: Activity | None = None

    def __post_init__(self) -> None:
        if self.status not in get_args(Status):
            raise ValueError(f"the status '{self.status}' is unknown")
        figures = [*self.metrics.values(), *(value for pair in (self.landmarks or {}).values() for value in pair)]
        for chances, playing in (self.activity or {}).values():
            figures += [float(value) for pair in zip(chances, playing, strict=True) for value in pair]
        if not all(value is None or isinstance(value, int | float) for value in figures):
            raise ValueError(f"case {self.id} has a figure that is not a number")

    def as_stored(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value is not None}
