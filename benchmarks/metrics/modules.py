"""Each metric as a torchmetrics class: the mean of its function over clips."""

from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from benchmarks.metrics import functional
from benchmarks.metrics.keys import BESIDE_SUITES, HIGHER_IS_BETTER
from timbrekit.pitch import SAMPLE_RATE


class Mean(Metric):
    """`update` takes the function's positional arguments, each as a batch. A lone clip or name stands for the batch.

    Clips on which the function is undefined are left out of the mean and counted in `undefined`. The mean of no clips
    is NaN.
    """

    key: ClassVar[str]
    axes: ClassVar[int]  # of one clip
    is_differentiable = False
    full_state_update = False
    total: Tensor
    count: Tensor
    undefined: Tensor

    def __init_subclass__(cls, key: str | None = None) -> None:
        if key:
            cls.key, cls.higher_is_better = key, (HIGHER_IS_BETTER | BESIDE_SUITES)[key]

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.options: dict[str, Any] = {}
        self.add_state("total", torch.tensor(0.0), dist_reduce_fx="sum")
        self.add_state("count", torch.tensor(0), dist_reduce_fx="sum")
        self.add_state("undefined", torch.tensor(0), dist_reduce_fx="sum")

    def update(self, outputs: Any, *others: Any) -> None:
        outputs = self._as_batch(outputs, 1)
        for arguments in zip(outputs, *(self._as_batch(other, len(outputs)) for other in others), strict=True):
            value = getattr(functional, self.key)(*arguments, **self.options)
            if value is None:
                self.undefined += 1
            else:
                self.total += value
                self.count += 1

    def compute(self) -> Tensor:
        return self.total / self.count

    def _as_batch(self, argument: Any, size: int) -> Sequence[Any]:
        argument = argument.detach().cpu() if isinstance(argument, Tensor) else argument
        lone = isinstance(argument, str | functional.Clip) or getattr(argument, "ndim", None) == self.axes
        return [argument] * size if lone else argument


class ClipMean(Mean):
    """Of a metric on audio.

    Args:
        sample_rate: Of the audio.
        options: The function's other keywords, such as `any_octave`.
        kwargs: For `torchmetrics.Metric`.
    """

    axes = 1

    def __init__(self, sample_rate: int = SAMPLE_RATE, options: dict[str, Any] | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.options = {"sample_rate": sample_rate, **(options or {})}


class RollMean(Mean):
    """Of a metric on rolls."""

    axes = 3


class LogSpectralDistance(ClipMean, key="lsd"):
    """`update(outputs, truths)`"""


class ReconstructionLsd(ClipMean, key="reconstruction_lsd"):
    """`update(outputs, the clips that they were rebuilt from)`"""


class PitchJaccard(ClipMean, key="pitch_jaccard"):
    """`update(outputs, truths or contents)`"""


class TimbreTriplet(ClipMean, key="timbre_triplet"):
    """`update(outputs, truths or references)`"""


class DtwF0(ClipMean, key="dtw_f0"):
    """`update(outputs, contents)`"""


class DtwLoudness(ClipMean, key="dtw_loudness"):
    """`update(outputs, contents)`"""


class ClassifierAccuracy(ClipMean, key="classifier_accuracy"):
    """`update(outputs, targets, optional contents)`"""


class AmtInstrument(ClipMean, key="amt_instrument"):
    """`update(outputs, contents, references)`"""


class AmtPiece(ClipMean, key="amt_piece"):
    """`update(outputs, contents, a list of other pieces for each)`"""


class AmtNaming(ClipMean, key="amt_naming"):
    """`update(outputs, targets)`"""


class F0Accuracy(ClipMean, key="f0_accuracy"):
    """`update(outputs, contents or each one's notes)`"""


class F0Cents(ClipMean, key="f0_cents"):
    """`update(outputs, contents or each one's notes)`"""


class MultipitchF1(ClipMean, key="multipitch_f1"):
    """`update(outputs, contents or each one's notes)`"""


class ChromaSimilarity(ClipMean, key="chroma_similarity"):
    """`update(outputs, contents)`"""


class TranscriptionAccuracy(RollMean, key="transcription_accuracy"):
    """`update(outputs, truths)`"""


class CrossoverAccuracy(RollMean, key="crossover_accuracy"):
    """`update(outputs, the contents' rolls)`"""


class HistogramIntersection(RollMean, key="histogram_intersection"):
    """`update(outputs, the references' rolls)`"""


class InstrumentAuc(Metric):
    """`update(chances, active)`, each (instruments, steps) or a batch of such. The steps of all updates are pooled."""

    is_differentiable = False
    higher_is_better = True
    full_state_update = False
    steps: list[Tensor]

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.add_state("steps", [], dist_reduce_fx="cat")

    def update(self, chances: Any, active: Any) -> None:
        pairs = torch.stack(
            [torch.as_tensor(one, device=self.device).detach().float() for one in (chances, active)], -1
        )
        self.steps.append(pairs.transpose(-3, -2).flatten(0, -3))

    def compute(self) -> Tensor:
        area = functional.instrument_auc(*dim_zero_cat(self.steps).cpu().numpy().T)
        return torch.tensor(torch.nan if area is None else area)
