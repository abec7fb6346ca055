"""The contract that every method meets."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, ClassVar, Literal

import torch
from torch import Tensor

from timbrekit.batches import Needs
from timbrekit.curves import QUALITIES, Curves
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.spectra.precision import full_precision
from zoo.card import Card
from zoo.model import Model

Octave = int | Literal["auto"]


@dataclass(frozen=True)
class Request:
    """What a user may ask beyond the audio. A method is asked only what its card offers.

    Args:
        octave: Octaves to transpose up, or `auto` to move the tune into the target's range.
        scale: Sample rate in Hz of the stage to stop at, one of the card's `scales`.
        blend: A second reference, prepared like the first.
        amount: Weight of `blend` in the mix, from 0 to 1.
        reference: The reference for `perform`, prepared as for `transfer`. None unless the method takes one.
    """

    octave: Octave = 0
    scale: int | None = None
    blend: Tensor | None = None
    amount: float = 0.5
    reference: Tensor | None = None


class Method(Model):
    """A method of timbre transfer. Subclasses set `card` and give `transfer`.

    A model that sets `follow_tuning` gets its inputs retuned to A = 440 Hz, and its output is tuned back. One that sets
    `follow_dynamics` has each note of its output brought to the level of the input's. With `mute_unpitched`, samples of
    exactly 0 mark what it muted, which does not count when its output is matched to the input's level.
    """

    card: ClassVar[Card]
    follow_tuning = False
    follow_dynamics = False
    mute_unpitched = False
    transfer_rate: int | None = None  # set by a model that works at another sample rate than its card's

    @property
    def name(self) -> str:
        return self.card.name

    @property
    def needs(self) -> Needs:
        shape, rate = self.card.batch_shape or "clips", self.card.sample_rate or SAMPLE_RATE
        return Needs(shape, rate, one_instrument=self.card.kind == "per-target")

    def validation_step(self, batch: Any, batch_idx: int = 0) -> Tensor | None:
        """A method that is not trained has no losses, only the harness's metrics."""
        return super().validation_step(batch, batch_idx) if self.card.is_trained else None

    def test_step(self, batch: Any, batch_idx: int = 0) -> Tensor | None:
        return super().test_step(batch, batch_idx) if self.card.is_trained else None

    def transfer(self, content: Tensor, reference: Tensor | None = None) -> Tensor:
        """`content` in the target's timbre, shaped (samples,) like it.

        Both clips are mono, at the card's sample rate and the working level, and on the module's device. `reference`
        is None for a per-target method. The output's level is free: the caller matches it to the content's.
        The caller may overwrite `content` afterwards. An override also takes, by keyword, whatever its `plan` returns.
        """
        raise NotImplementedError

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        """Decide once, from the whole input, whatever all of its chunks must share."""
        return {}

    def adapt(self, variant: str, helper: Path | None) -> None:
        """For a card with `variants`: run as the named one from now on. `helper` is the weights that it needs."""
        raise NotImplementedError

    def turn_round(self) -> None:
        """For a model of two `domains` trained on one pair of instruments: transfer to the source from now on."""
        raise NotImplementedError

    def perform(self, curves: Curves, samples: int, request: Request) -> Tensor:
        """For a card with `curves`: audio of (samples,) that follows them. Their loudness is near the working level."""
        raise NotImplementedError

    def reach(self, quality: str) -> tuple[float, float]:
        """The lowest and highest Hz of a curve that these weights can be expected to follow."""
        return QUALITIES[quality]

    def codes_of(self, content: Tensor, reference: Tensor | None) -> dict[str, Tensor]:
        """For a card that `encodes`: the latent codes of a whole clip, by name. `reference` is cut from it."""
        raise NotImplementedError

    def predict_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        """Each clip of the batch transferred, with the next clip as its reference where the method takes one."""
        contents = getattr(batch, fields(batch)[0].name)  # in every shape, audio comes first
        outputs = []
        for content, following in zip(contents, contents.roll(-1, 0), strict=True):
            reference = following if self.card.takes_reference else None
            with full_precision():  # as in a benchmark, whatever training used
                outputs.append(self.transfer(content, reference, **self.plan(content, reference, Request())))
        return torch.stack(outputs)
