"""Each metric as a torchmetrics class. Most average the metric's function over clips."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat, rank_zero_warn

from benchmarks.metrics import functional
from benchmarks.metrics.clip import Clip
from benchmarks.metrics.distributions import Clips, fad, kad, undefined_reason
from benchmarks.metrics.embeddings import Embedding, load_embedding
from benchmarks.metrics.registry import BESIDE_SUITES, DEFAULT_EMBEDDING, HIGHER_IS_BETTER
from timbrekit.pitch import SAMPLE_RATE


class SetDistance(Metric):
    """A distance between all the outputs and all the real clips given to `update`, on any process and in any order.

    `update(outputs, real)` takes two batches of audio, each shaped (batch, samples) or a list of mono clips. They need
    not pair up, and either may be left out. `compute` returns a scalar tensor. With too few clips that is NaN, and a
    warning says why.

    Args:
        embedding: The embedding, or what `load_embedding` takes: `classifier`, `tagger`, or a Hugging Face model.
        sample_rate: Sample rate of the audio given to `update`, in Hz.
        kwargs: Keyword arguments for `torchmetrics.Metric`.
    """

    distance: ClassVar[Callable[[Clips, Clips], float | None]]
    is_differentiable = False
    higher_is_better = False
    full_state_update = False
    outputs: list[Tensor]
    real: list[Tensor]

    def __init__(
        self, embedding: Embedding | str | Path = DEFAULT_EMBEDDING, sample_rate: int = SAMPLE_RATE, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.embedding = embedding if isinstance(embedding, Embedding) else load_embedding(embedding)
        self.sample_rate = sample_rate
        # Each clip is its shape and then its values. Flat tensors can be gathered even if a process has no clip.
        self.add_state("outputs", [], dist_reduce_fx="cat")
        self.add_state("real", [], dist_reduce_fx="cat")

    def update(self, outputs: Any = (), real: Any = ()) -> None:
        for state, batch in ((self.outputs, outputs), (self.real, real)):
            for sound in [batch] if isinstance(batch, Clip) or getattr(batch, "ndim", None) == 1 else batch:
                windows = self.embedding(sound, self.sample_rate)
                state.append(torch.tensor(np.r_[windows.shape, windows.ravel()], dtype=torch.float32).to(self.device))

    def compute(self) -> Tensor:
        outputs, real = list(_clips(self.outputs)), list(_clips(self.real))
        if (value := type(self).distance(outputs, real)) is None:
            rank_zero_warn(f"{type(self).__name__} is undefined: {undefined_reason(outputs, real)}.")
        return torch.tensor(torch.nan if value is None else value, device=self.device)


class FrechetAudioDistance(SetDistance):
    """Fréchet audio distance. Lower is better. It is biased upwards on few clips."""

    distance = fad


class KernelAudioDistance(SetDistance):
    """Kernel audio distance. Lower is better. It is unbiased, so it can be negative."""

    distance = kad


def _clips(state: list[Tensor]) -> Iterator[np.ndarray]:
    values = dim_zero_cat(state).cpu().numpy() if len(state) else np.zeros(0)
    while len(values):
        seconds, size = values[:2].astype(int)
        yield values[2 : 2 + seconds * size].reshape(seconds, size)
        values = values[2 + seconds * size :]


class Mean(Metric):
    """The mean of a metric's function over all the clips given to `update`.

    `update` takes the function's positional arguments, each as a batch. A single clip or name is used for the whole
    batch. Clips on which the function is undefined are left out of the mean and counted in `undefined`. `compute`
    returns a scalar tensor, which is NaN if no clip was counted.
    """

    key: ClassVar[str]
    axes: ClassVar[int]  # number of dimensions of one unbatched clip or roll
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
    """The mean of a metric on audio. A batch is shaped (batch, samples), or is a list of mono clips.

    Args:
        sample_rate: Sample rate of the audio given to `update`, in Hz.
        options: Other keyword arguments for the metric's function, such as `any_octave`.
        kwargs: Keyword arguments for `torchmetrics.Metric`.
    """

    axes = 1

    def __init__(self, sample_rate: int = SAMPLE_RATE, options: dict[str, Any] | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.options = {"sample_rate": sample_rate, **(options or {})}


class RollMean(Mean):
    """The mean of a metric on binary piano rolls. A batch is shaped (batch, instruments, keys, frames)."""

    axes = 3


class LogSpectralDistance(ClipMean, key="lsd"):
    """Log-spectral distance between mel spectrograms. Lower is better.

    `update(outputs, ground_truths)` takes batches of audio. `compute` returns the mean distance in dB.
    """


class MultiResolutionStftDistance(ClipMean, key="mrstft"):
    """Log-spectral distance with windows that resolve single partials. Lower is better.

    `update(outputs, ground_truths)` takes batches of audio. `compute` returns the mean distance in dB.
    """


class ReconstructionLsd(ClipMean, key="reconstruction_lsd"):
    """Log-spectral distance between a reconstruction and its original. Lower is better.

    `update(outputs, originals)` takes batches of audio. `compute` returns the mean distance in log10 magnitude.
    """


class PitchJaccard(ClipMean, key="pitch_jaccard"):
    """Jaccard distance between the sets of notes that Melodia detects. Lower is better.

    `update(outputs, wanted)` takes the outputs, and their ground truths or contents. `compute` returns the mean
    distance, from 0 to 1.
    """


class TimbreTriplet(ClipMean, key="timbre_triplet"):
    """Cosine distance between the triplet network's embeddings. Lower is better.

    `update(outputs, wanted)` takes the outputs, and their ground truths or references. `compute` returns the mean
    distance, from 0 to 2.
    """


class MaskedTriplet(ClipMean, key="masked_triplet"):
    """The triplet network's distance under noise that masks hiss and rumble. Lower is better.

    `update(outputs, wanted)` takes the outputs, and their ground truths or references. `compute` returns the mean
    distance, from 0 to 2.
    """


class DtwF0(ClipMean, key="dtw_f0"):
    """DTW distance between f0 curves. Lower is better.

    `update(outputs, contents)` takes batches of audio. `compute` returns the mean distance, from 0 to 1.
    """


class DtwLoudness(ClipMean, key="dtw_loudness"):
    """DTW distance between loudness curves. Lower is better.

    `update(outputs, contents)` takes batches of audio. `compute` returns the mean distance, from 0 to 1.
    """


class ClassifierAccuracy(ClipMean, key="classifier_accuracy"):
    """The fraction of non-silent frames classified as the target instrument. Higher is better.

    `update(outputs, targets)` takes audio and instrument names, and optionally the contents as a third argument.
    `compute` returns the mean over clips, from 0 to 1.
    """


class MaskedAccuracy(ClipMean, key="masked_accuracy"):
    """The classifier's accuracy under noise that masks hiss and rumble. Higher is better.

    `update(outputs, targets, contents, references)` takes audio and instrument names. `compute` returns the mean over
    clips, from 0 to 1.
    """


class MaskedChroma(ClipMean, key="masked_chroma"):
    """Cosine similarity between chroma frames, under noise that masks hiss and rumble. Higher is better.

    `update(outputs, contents)` takes two batches of audio. `compute` returns the mean over clips, from 0 to 1.
    """


class TaggerProbability(ClipMean, key="tagger_probability"):
    """The probability that YAMNet gives the target instrument. Higher is better. It needs the data set `tagger`.

    `update(outputs, targets)` takes audio and instrument names. `compute` returns the mean over clips, from 0 to 1.
    """


class AmtInstrument(ClipMean, key="amt_instrument"):
    """A proxy for listeners: is the timbre nearer the reference's than the content's? Higher is better.

    `update(outputs, contents, references)` takes batches of audio. `compute` returns the fraction of outputs that are
    nearer their reference.
    """


class AmtPiece(ClipMean, key="amt_piece"):
    """A proxy for listeners: can the output's piece be picked out from others? Higher is better.

    `update(outputs, contents, others)` takes batches of audio, and a list of other pieces for each output. `compute`
    returns the fraction of outputs that are nearest their own content.
    """


class AmtNaming(ClipMean, key="amt_naming"):
    """A proxy for listeners: is the whole clip classified as the target instrument? Higher is better.

    `update(outputs, targets)` takes audio and instrument names. `compute` returns the fraction of outputs classified as
    their target.
    """


class F0Accuracy(ClipMean, key="f0_accuracy"):
    """Raw pitch accuracy of a melody. Higher is better.

    `update(outputs, wanted)` takes the outputs, and for each its content audio or its list of notes. `compute` returns
    the mean accuracy, from 0 to 1.
    """


class F0Cents(ClipMean, key="f0_cents"):
    """Median absolute pitch error of a melody. Lower is better.

    `update(outputs, wanted)` takes the outputs, and for each its content audio or its list of notes. `compute` returns
    the mean of the clips' medians, in cents.
    """


class MultipitchF1(ClipMean, key="multipitch_f1"):
    """Frame-wise multi-pitch F-measure. Higher is better.

    `update(outputs, wanted)` takes the outputs, and for each its content audio or its list of notes. `compute` returns
    the mean F-measure, from 0 to 1.
    """


class ChromaSimilarity(ClipMean, key="chroma_similarity"):
    """Cosine similarity between chroma frames. Higher is better.

    `update(outputs, contents)` takes batches of audio. `compute` returns the mean similarity, from 0 to 1.
    """


class OnsetF1(ClipMean, key="onset_f1"):
    """Onset F-measure. Higher is better.

    `update(outputs, wanted)` takes the outputs, and for each its content audio or its list of notes. `compute` returns
    the mean F-measure, from 0 to 1.
    """


class DynamicsError(ClipMean, key="dynamics_error"):
    """Difference between loudness contours, without gain and the notes' decay. Lower is better.

    `update(outputs, contents)` takes batches of audio. `compute` returns the mean error in dB.
    """


class LagMs(ClipMean, key="lag_ms"):
    """How late the outputs are. Nearer 0 is better.

    `update(outputs, wanted)` takes the outputs, and their ground truths or contents. `compute` returns the mean lag in
    milliseconds, which is negative if the outputs are early.
    """


class TranscriptionAccuracy(RollMean, key="transcription_accuracy"):
    """Frame-wise accuracy of a transcription, instrument by instrument. Higher is better.

    `update(outputs, ground_truths)` takes batches of piano rolls. `compute` returns the mean accuracy, from 0 to 1.
    """


class CrossoverAccuracy(RollMean, key="crossover_accuracy"):
    """Frame-wise accuracy of a re-orchestration's pitches, ignoring instruments. Higher is better.

    `update(outputs, contents)` takes batches of piano rolls. `compute` returns the mean accuracy, from 0 to 1.
    """


class HistogramIntersection(RollMean, key="histogram_intersection"):
    """Overlap between two distributions of notes over instruments. Higher is better.

    `update(outputs, references)` takes batches of piano rolls. `compute` returns the mean overlap, from 0 to 1.
    """


class InstrumentAuc(Metric):
    """ROC AUC of instrument activity detection. Higher is better.

    `update(chances, active)` takes predicted probabilities and binary labels, each shaped (instruments, steps) or
    (batch, instruments, steps). `compute` returns the AUC over the steps of all updates together, averaged over
    instruments: from 0 to 1, or NaN if no instrument both plays and rests.
    """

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
