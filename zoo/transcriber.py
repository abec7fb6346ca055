"""The contract of a method whose card `transcribes`: it predicts a multi-track piano roll, and synthesises that."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor

from timbrekit.io.soundfonts import SoundFont
from timbrekit.rendering.note_library import find_library
from timbrekit.spectra import as_tensor
from timbrekit.transcription import Transcription
from zoo.method import Method, Request


class Transcriber(Method):
    """A subclass gives `hop`, `timbre_of`, `chances_of` and `play_roll`.

    Audio is (samples,), as for `transfer`. A roll is (instruments, 88, 1 + samples // hop), from A0 up.
    """

    hop: ClassVar[int]
    threshold: Tensor

    def __init__(self, instruments: Sequence[str]) -> None:
        super().__init__()
        self.instruments = tuple(instruments)
        self.soundfont: SoundFont | None = None  # if set, `transfer` renders the roll with it
        self.register_buffer("threshold", torch.tensor(0.5))

    def timbre_of(self, audio: Tensor) -> Tensor:
        """The timbre code, whose last axis is time."""
        raise NotImplementedError

    def chances_of(self, audio: Tensor, timbre: Tensor | None = None) -> Tensor:
        """The roll's probabilities, before the threshold: on the clip's own instruments, or on those of `timbre`."""
        raise NotImplementedError

    def play_roll(self, roll: Tensor, timbre: Tensor, samples: int) -> Tensor:
        """Synthesise the audio of a roll, which the caller may have edited."""
        raise NotImplementedError

    @property
    def period(self) -> float:
        """Seconds from one frame of a roll to the next."""
        return self.hop / self.needs.sample_rate

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        assert reference is not None
        return {"timbre": self.timbre_of(reference)}

    def transfer(self, content: Tensor, reference: Tensor | None = None, timbre: Tensor | None = None) -> Tensor:
        if timbre is None:
            timbre = self.timbre_of(content if reference is None else reference)
        probabilities = self.chances_of(content, timbre)
        # A clip that sounds must not come out silent: with no sure note in it, the likeliest are kept.
        roll = probabilities >= self.threshold.minimum(0.8 * probabilities.max())
        if self.soundfont is None:
            return self.play_roll(roll, timbre, len(content))
        notes = Transcription.of_roll(roll.cpu().numpy(), self.instruments, self.period)
        return as_tensor(notes.rendered(len(content), self.needs.sample_rate, self.soundfont)).to(content.device)

    def adapt(self, variant: str, helper: Path | None) -> None:
        """For a variant that `renders`, `helper` is the SoundFont."""
        self.soundfont = None if helper is None else find_library(helper)
