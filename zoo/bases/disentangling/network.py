"""What training asks of a network. Rolls are (batch, instruments, KEYS, frames), with a frame every `HOP` samples."""

from dataclasses import dataclass

from torch import Tensor, nn

from timbrekit.compat import with_former_names

SAMPLE_RATE, FFT, HOP = 16_000, 2048, 512
BINS = FFT // 2 + 1


@dataclass(frozen=True)
class Codes:
    """What the encoders make of a batch.

    Args:
        timbre: (batch, channels, registers, steps).
        pitch: DuoAE's pitch code alone, or UnetAE's skips.
        notes: For `naming_loss`, and never decoded.
    """

    timbre: Tensor
    pitch: tuple[Tensor, ...]
    notes: Tensor | None = None


@with_former_names
class Network(nn.Module):
    """A classifier is called with a code and a number of frames, and gives logits shaped (batch, classes, frames).

    Attributes:
        encoders: All that the adversarial step may change.
        classifiers: `instruments` reads the timbre code and `pitches` the pitch code. `stray_pitches` and
            `stray_instruments` learn to read the other code, which is detached for them. A network may lack any.
        editor: Called with a roll of 0 and 1 and a timbre code, gives ln(1 + magnitude) as (batch, frames, BINS).
    """

    encoders: nn.ModuleList
    classifiers: nn.ModuleDict
    editor: nn.Module | None

    def input_features(self, audio: Tensor) -> Tensor:
        """The encoders' input, from (batch, samples)."""
        raise NotImplementedError

    def encode(self, features: Tensor) -> Codes:
        raise NotImplementedError

    def decode(self, codes: Codes, frames: int) -> Tensor:
        """The roll's logits. The timbre code may be of another clip, and of another length."""
        raise NotImplementedError

    def naming_loss(self, codes: Codes, roll: Tensor) -> Tensor:
        """For a network that names each note's instrument on the way to its timbre code."""
        raise NotImplementedError

    def steps_of(self, frames: int) -> int:
        """How many of a timbre code's steps stand for a clip, and not for padding."""
        raise NotImplementedError
