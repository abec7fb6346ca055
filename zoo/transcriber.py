"""The contract of a method whose card `transcribes`: it predicts a multi-track piano roll, and synthesises that."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor

from timbrekit.io.soundfonts import SoundFont
from timbrekit.rendering.note_library import find_library
from timbrekit.spectra import as_tensor
from timbrekit.spectra.torchaudio_import import torchaudio
from timbrekit.symbolic.notes import KEYS, LOWEST_KEY
from timbrekit.transcription import Transcription
from zoo.layers.pitch_range import octave_of_references, survey
from zoo.method import Method, Request

_HIGH_PITCH = 90  # a tune that reaches it may go on above the notes of the training music, and lose them


class Transcriber(Method):
    """A subclass gives `hop`, `timbre_of`, `chances_of` and `play_roll`.

    Audio is (samples,), as for `transfer`. A roll is (instruments, 88, 1 + samples // hop), from A0 up.
    """

    hop: ClassVar[int]
    follow_register = False  # whether the octave `auto` is that of the reference, and not the content's own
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
        octave = 0 if request.octave == "auto" else request.octave
        if request.octave == "auto" and self.follow_register:
            tune, example = (self._pitches_of(clip) for clip in (survey(content, self.needs.sample_rate), reference))
            octave = octave_of_references(tune, [example], 0.0)
        moved = {"octave": octave} if octave else {}  # a subclass's own `transfer` need not take one
        return {"timbre": self.timbre_of(reference), **moved}

    def transfer(
        self, content: Tensor, reference: Tensor | None = None, timbre: Tensor | None = None, octave: int = 0
    ) -> Tensor:
        if timbre is None:
            timbre = self.timbre_of(content if reference is None else reference)
        roll = self._roll_of(content, timbre)
        if octave < 0 and self.follow_register and roll[:, _HIGH_PITCH - LOWEST_KEY :].any():
            slowed = torchaudio.functional.resample(content, 1, 2, 32)  # an octave down, where every key is known
            roll, octave = self._roll_of(slowed, timbre)[..., ::2], octave + 1
        roll = _transposed(roll, octave)
        if self.soundfont is None:
            return self.play_roll(roll, timbre, len(content))
        notes = Transcription.of_roll(roll.cpu().numpy(), self.instruments, self.period)
        return as_tensor(notes.rendered(len(content), self.needs.sample_rate, self.soundfont)).to(content.device)

    def adapt(self, variant: str, helper: Path | None) -> None:
        """For a variant that `renders`, `helper` is the SoundFont."""
        self.soundfont = None if helper is None else find_library(helper)

    def _roll_of(self, audio: Tensor, timbre: Tensor | None = None) -> Tensor:
        """A clip that sounds must not come out silent: with no sure note in it, the likeliest are kept."""
        probabilities = self.chances_of(audio, timbre)
        return probabilities >= self.threshold.minimum(0.8 * probabilities.max())

    def _pitches_of(self, audio: Tensor) -> Tensor:
        """The MIDI pitch of each note that sounds, in every frame."""
        return LOWEST_KEY + self._roll_of(audio).any(0).nonzero()[:, 0]


def _transposed(roll: Tensor, octave: int) -> Tensor:
    """The roll moved up by whole octaves. A note that would leave the keyboard stops in its last octave on it."""
    if not octave:
        return roll
    keys = torch.arange(KEYS, device=roll.device) + 12 * octave
    keys = keys.where(keys >= 0, keys % 12).where(keys < KEYS, KEYS - 12 + (keys - KEYS) % 12)
    return torch.zeros_like(roll, dtype=torch.uint8).index_add_(1, keys, roll.byte()).bool()
