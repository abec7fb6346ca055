"""One entry's result on one case."""

import re
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, Literal, cast, get_args

from benchmarks.metrics.registry import MetricValues

HASH_LENGTH = 16
_HASH = re.compile(f"[0-9a-f]{{{HASH_LENGTH}}}")
_LARGEST = 1e30  # no metric comes near, and sums of such values stay finite
Status = Literal["ok", "failed", "skipped"]
Landmarks = dict[str, list[float | None]]  # for each score component, the metric values that map to 0 and 1
# For each instrument, second by second: the predicted probability that it plays, and whether it does.
Activity = dict[str, list[list[float]]]


def is_metric_value(value: Any) -> bool:
    return value is None or (isinstance(value, Real) and abs(cast(float, value)) < _LARGEST)


@dataclass(frozen=True)
class Row:
    """One entry's status and metrics on one case.

    `landmarks` and `activity` let any subset of rows be ranked again without the audio. `sounds` has the hashes of the
    stored output and inputs, by role. `recordings` has a hash of each input's recording, if the suite's cases share
    any. `credits` has a key of the result's `credits` for each input that is a public recording.
    """

    id: str
    status: Status
    metrics: MetricValues = field(default_factory=dict)
    reason: str | None = None
    source: str | None = None
    target: str | None = None
    landmarks: Landmarks | None = None
    activity: Activity | None = None
    sounds: dict[str, str] | None = None
    recordings: dict[str, str] | None = None
    credits: dict[str, str] | None = None

    def __post_init__(self) -> None:
        if self.status not in get_args(Status):
            raise ValueError(f"the status '{self.status}' is unknown")
        if not all(
            isinstance(text, str) for text in (self.id, self.reason or "", self.source or "", self.target or "")
        ):
            raise ValueError(f"case {self.id} has a name or reason that is not text")
        if not all(map(_HASH.fullmatch, [*(self.sounds or {}).values(), *self.recording_names])):
            raise ValueError(f"case {self.id} names a sound by something that is not a hash")
        values = list(self.metrics.values())
        for zero, one in (self.landmarks or {}).values():
            values += [zero, one]
        for probabilities, playing in (self.activity or {}).values():
            values += [value + 0 for pair in zip(probabilities, playing, strict=True) for value in pair]
        if not all(map(is_metric_value, values)):
            raise ValueError(f"case {self.id} has a metric value that is not a number")

    @property
    def recording_names(self) -> tuple[str, ...]:
        return tuple((self.recordings or {}).values())

    def as_stored(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value is not None}


# The base of the records that are read from files.


@dataclass(frozen=True)
class Checked:
    """A record of plain values that checks their types, since they may come from a file."""

    def __post_init__(self) -> None:
        for one in fields(self):
            if not isinstance(getattr(self, one.name), one.type):  # type: ignore[arg-type]
                raise ValueError(f"'{one.name}' has the wrong type")
