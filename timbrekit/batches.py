"""What a model asks of its data, and the batches that it gets. Audio is shaped (batch, samples)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from torch import Tensor

Shape = Literal["clips", "pairs", "domains", "aligned"]
OPENING_SECONDS = 1.0


@dataclass(frozen=True)
class Needs:
    """A model's request to a datamodule.

    Args:
        shape: The kind of batch: `Clips`, `Pairs`, `Domains` or `Aligned`, named in lower case.
        sample_rate: Sample rate of the audio, in Hz.
        hop: Hop between frames, in samples. If given, clips come with f0 and loudness curves of 1 + samples // hop
            frames. Piano rolls need it too.
        crepe: Size of the CREPE network that tracks f0: `tiny` or `full`.
        crepe_hop: Hop between CREPE's frames, in samples at 16 kHz.
        loudness: Loudness measure: `power` for `loudness_db`, `mean_bin` for `mean_bin_loudness_db`.
        instruments: The model's instruments, in the order of labels and piano rolls. Others are refused. None takes
            them from the data.
        one_instrument: Whether to refuse data of several instruments, as a model of one target must.
        opening: Whether pairs come with their track's opening: one note that is the same in every track.
        refine_pitch: Whether f0 comes from `track_refined`, and `power` loudness from longer windows in low notes.
    """

    shape: Shape
    sample_rate: int
    hop: int | None = None
    crepe: Literal["tiny", "full"] = "tiny"
    crepe_hop: int = 256
    loudness: Literal["power", "mean_bin"] = "power"
    instruments: tuple[str, ...] | None = None
    one_instrument: bool = False
    opening: bool = False
    refine_pitch: bool = False


# Batches are not frozen: Lightning replaces their fields as it moves them to a device.


@dataclass
class Clips:
    """Crops with their instrument labels. In a rest, `f0_hz` holds the nearest voiced pitch."""

    audio: "Tensor"
    label: "Tensor"
    f0_hz: "Tensor | None" = None
    loudness_db: "Tensor | None" = None


@dataclass
class Pairs:
    """Two crops of one track under the same effects.

    On request, `opening` is the track's instrument under those effects too, on one note that is the same for every
    track. It lasts `OPENING_SECONDS`, and is silent where the corpus cannot give it: only the Bach corpus can.
    """

    first: "Tensor"
    second: "Tensor"
    label: "Tensor"
    opening: "Tensor | None" = None


@dataclass
class Domains:
    """Unpaired crops from two sets of instruments: a row's source and target are drawn independently."""

    source: "Tensor"
    target: "Tensor"


@dataclass
class Aligned:
    """A mixture and its piano roll of 0 and 1, (batch, instruments, 88, 1 + samples // hop), from A0 up."""

    audio: "Tensor"
    roll: "Tensor"
