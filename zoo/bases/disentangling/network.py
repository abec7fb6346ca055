"""The networks' interface, and the losses on their piano rolls.

Rolls are (batch, instruments, KEYS, frames), with a frame every `HOP` samples."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn.functional import binary_cross_entropy_with_logits, pad
from torchmetrics import Metric

SAMPLE_RATE, FFT, HOP = 16_000, 2048, 512
BINS = FFT // 2 + 1
THRESHOLDS = tuple(step / 20 for step in range(2, 20))


# The networks' interface. Piano rolls are (batch, instruments, KEYS, frames), with a frame every `HOP` samples.


@dataclass(frozen=True)
class Codes:
    """The encoders' output for a batch.

    Args:
        timbre: The timbre code, shaped (batch, channels, frequency, steps).
        pitch: The pitch representation: DuoAE's pitch code alone, or UnetAE's skip connections.
        notes: The `keyed` network's embedding of each note, for `naming_loss`. `decode` never reads this field.
    """

    timbre: Tensor
    pitch: tuple[Tensor, ...]
    notes: Tensor | None = None


class Network(nn.Module):
    """A classifier is called with a code and a number of frames, and gives logits shaped (batch, classes, frames).

    Attributes:
        encoders: The only modules that the adversarial step may update.
        decoder: The layers of `decode`.
        classifiers: `instruments` reads the timbre code and `pitches` the pitch code. `stray_pitches` and
            `stray_instruments` learn to read the other code, which is detached for them. A network may lack any.
        editor: The audio-editing network, or None. It maps a binary roll and a timbre code to ln(1 + magnitude), shaped
            (batch, frames, BINS).
    """

    encoders: nn.ModuleList
    decoder: nn.Module
    classifiers: nn.ModuleDict
    editor: nn.Module | None

    def adversary(self, name: str) -> nn.Module:
        """The classifier of `pitches` or `instruments` that is set on the code which should not hold them."""
        return self.classifiers[f"stray_{name}" if f"stray_{name}" in self.classifiers else name]

    def input_features(self, audio: Tensor) -> Tensor:
        """The encoders' input features, from audio shaped (batch, samples)."""
        raise NotImplementedError

    def encode(self, features: Tensor) -> Codes:
        raise NotImplementedError

    def decode(self, codes: Codes, frames: int) -> Tensor:
        """The roll's logits. The timbre code may be of another clip, and of another length."""
        raise NotImplementedError

    def cqt_loss(self, codes: Codes, features: Tensor, frames: int) -> Tensor:
        """The error in rebuilding `features`, for a network whose decoder has the CQT as its target."""
        raise NotImplementedError

    def naming_loss(self, codes: Codes, roll: Tensor) -> Tensor:
        """The loss on each note's instrument, for a network whose timbre encoder classifies notes."""
        raise NotImplementedError

    def steps_of(self, frames: int) -> int:
        """How many of a timbre code's steps stand for a clip, and not for padding."""
        raise NotImplementedError


# The losses on piano rolls, and the accuracy by which the threshold is chosen.


def weighted_loss(logits: Tensor, wanted: Tensor, active_weight: float | Tensor) -> Tensor:
    """Mean cross-entropy, in which a cell that should be active counts `active_weight` times."""
    return binary_cross_entropy_with_logits(logits.float(), wanted, 1 + (active_weight - 1) * wanted)


def pooled(series: Tensor) -> Tensor:
    """Each pair of frames, along the last axis, takes its maximum. An odd last frame keeps its value.

    The authors' code keeps one frame of each pair. Keeping both gives the same mean loss, and leaves the hop as it is.
    """
    frames = series.shape[-1]
    pairs = pad(series, (0, frames % 2), value=-torch.inf).unflatten(-1, (-1, 2))
    return pairs.max(-1).values.repeat_interleave(2, -1)[..., :frames]


def class_weights(active_frames: Tensor) -> Tensor:
    """A class weight for each instrument: above 1 if it is active less often than the mean, and 1 if never active."""
    fractions = active_frames / active_frames.sum().clamp_min(1)
    mean = fractions.mean()
    factors = (mean / fractions * (1 - fractions) / (1 - mean)) ** 0.3
    return factors.where((fractions > 0) & (fractions < 1), 1.0)


def silence_loss(classifier: nn.Module, code: Tensor, frames: int) -> Tensor:
    """Cross-entropy against all zeros. It updates neither the classifier's weights nor its running statistics."""
    state = {name: value.clone() for name, value in classifier.state_dict().items()}
    return nn.functional.softplus(functional_call(classifier, state, (code, frames)).float()).mean()


def binary_neurons(logits: Tensor) -> Tensor:
    """Threshold `logits` to 0 or 1, with the gradient of a sigmoid (a straight-through estimator)."""
    probabilities = logits.float().sigmoid()
    return (probabilities > 0.5).float() + (probabilities - probabilities.detach())


class AccuracyByThreshold(Metric):
    """Transcription accuracy, TP / (TP + FP + FN), at each of `THRESHOLDS`: from 0 to 1, and higher is better.

    `update` takes predicted probabilities and the ground-truth roll, both shaped (batch, instruments, KEYS, frames).
    The accuracy is averaged over the instruments that are active in either roll, and then over clips.
    """

    full_state_update = False
    total: Tensor
    clips: Tensor

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.add_state("total", torch.zeros(len(THRESHOLDS)), dist_reduce_fx="sum")
        self.add_state("clips", torch.tensor(0), dist_reduce_fx="sum")

    def update(self, probabilities: Tensor, roll: Tensor) -> None:
        for place, threshold in enumerate(THRESHOLDS):
            predicted, wanted = probabilities > threshold, roll > 0
            both, either = (predicted & wanted).sum((2, 3)), (predicted | wanted).sum((2, 3))
            self.total[place] += ((both / either.clamp_min(1)).sum(1) / (either > 0).sum(1).clamp_min(1)).sum()
        self.clips += len(roll)

    def compute(self) -> Tensor:
        return self.total / self.clips
