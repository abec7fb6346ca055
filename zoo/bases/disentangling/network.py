"""The networks' interface. Piano rolls are (batch, instruments, KEYS, frames), with a frame every `HOP` samples."""

from dataclasses import dataclass

from torch import Tensor, nn

SAMPLE_RATE, FFT, HOP = 16_000, 2048, 512
BINS = FFT // 2 + 1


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
