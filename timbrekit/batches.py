"""What a model asks of its data, and the batches that it gets. Audio is shaped (batch, samples)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from torch import Tensor

Shape = Literal["clips", "pairs", "domains", "aligned"]


@dataclass(frozen=True)
class Needs:
    """A model's request to a datamodule.

    Args:
        shape: The kind of batch.
        sample_rate: Of the audio.
        hop: If given, clips come with f0 and loudness curves of 1 + samples // hop frames. Rolls need it too.
        crepe: The size of the network that tracks f0.
        crepe_hop: The step that it tracks at, in samples at 16 kHz.
        loudness: `power` for `loudness_db`, `mean_bin` for `mean_bin_loudness_db`.
        instruments: If given, labels and rolls count in this order, and other instruments are refused.
        one_instrument: Refuse data of several instruments, as a model of one target must.
    """

    shape: Shape
    sample_rate: int
    hop: int | None = None
    crepe: Literal["tiny", "full"] = "tiny"
    crepe_hop: int = 256
    loudness: Literal["power", "mean_bin"] = "power"
    instruments: tuple[str, ...] | None = None
    one_instrument: bool = False


# Batches are not frozen: Lightning replaces their fields as it moves them to a device.


@dataclass
class Clips:
    """Crops with their instruments' numbers. In a rest, `f0_hz` holds the nearest pitch."""

    audio: "Tensor"
    label: "Tensor"
    f0_hz: "Tensor | None" = None
    loudness_db: "Tensor | None" = None


@dataclass
class Pairs:
    """Two crops of one track under the same effects."""

    first: "Tensor"
    second: "Tensor"
    label: "Tensor"


@dataclass
class Domains:
    """Crops of two sets of instruments, with nothing in common between a row's two."""

    source: "Tensor"
    target: "Tensor"


@dataclass
class Aligned:
    """A mixture and its piano roll of 0 and 1, (batch, instruments, 88, 1 + samples // hop), from A0 up."""

    audio: "Tensor"
    roll: "Tensor"
