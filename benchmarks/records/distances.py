"""An entry's `fad` and `kad`. They belong to a target's whole set of outputs, so no row holds them."""

from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from benchmarks.metrics.registry import ON_SETS
from benchmarks.records.aggregation import Estimate
from benchmarks.records.checked import Checked
from benchmarks.records.row import Row, is_metric_value

NO_TARGET = "(no target)"  # the cases that name no target form one set


@dataclass(frozen=True)
class EmbeddingStamp(Checked):
    """The model that embedded the clips. Values can be compared only if `sha256`, the hash of its weights, is equal."""

    name: str
    sha256: str


@dataclass(frozen=True)
class TargetDistances(Checked):
    """Both distances for one target, or None for both and the `reason`.

    The floors are the distances of real clips from real clips. A sample is the embedding of one second of a clip.
    """

    fad: float | int | None
    kad: float | int | None
    output_clips: int
    output_samples: int
    real_clips: int
    real_samples: int
    reason: str | None = None
    fad_floor: float | int | None = None
    kad_floor: float | int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(map(is_metric_value, (self.fad, self.kad, self.fad_floor, self.kad_floor))):
            raise ValueError("a distance is not a number")


@dataclass(frozen=True)
class Distances:
    """The distances of each target that the entry entered."""

    embedding: EmbeddingStamp
    targets: dict[str, TargetDistances]

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "Distances":
        targets = {target: TargetDistances(**own) for target, own in stored["targets"].items()}
        return cls(EmbeddingStamp(**stored["embedding"]), targets)

    def of_cases(self, rows: Iterable[Row]) -> "Distances":
        """Only the targets of these rows."""
        wanted = {row.target or NO_TARGET for row in rows if row.status != "skipped"}
        return Distances(self.embedding, {target: own for target, own in self.targets.items() if target in wanted})

    def mean(self, key: str) -> Estimate:
        """The mean of a distance or a floor over the targets that have it. It has no interval; `n` counts outputs."""
        defined = [own for own in self.targets.values() if getattr(own, key) is not None]
        if not defined:
            return Estimate(None, None, None, 0)
        mean = round(fmean(getattr(own, key) for own in defined), 6) + 0.0
        return Estimate(mean, None, None, sum(own.output_clips for own in defined))


def summarise_distances(distances: Distances | None) -> dict[str, Estimate]:
    return {key: distances.mean(key) if distances else Estimate(None, None, None, 0) for key in ON_SETS}
