"""Vocoders, which turn a log spectrogram back into audio."""

from dataclasses import dataclass
from pathlib import Path

from torch import Tensor
from torch.nn.functional import pad

from checkpoints.weights import restore
from timbrekit.errors import UserError
from zoo.timbretron.spectrogram import FrontEnd
from zoo.timbretron.wavenet.module import NAME, WaveNet

BEAMS = 8  # the paper's


@dataclass(frozen=True)
class Vocoder:
    """Vocodes the spectrograms of `front_end`: with `wavenet` if it has one, or `rounds` iterations of Griffin-Lim.

    It is not a torch module, so that a method's state dict never includes the WaveNet's weights.
    """

    front_end: FrontEnd
    rounds: int
    wavenet: WaveNet | None = None
    beams: int = 1

    def with_wavenet(self, weights: Path, beams: int) -> "Vocoder":
        wavenet = restore(WaveNet, NAME, weights)
        if (theirs := wavenet.front_end.transform) != (ours := self.front_end.transform):
            raise UserError(
                f"{weights} was trained on the {theirs.upper()}, and this model outputs the {ours.upper()}. "
                f"Put a WaveNet beside its weights, from: timbrezoo fit --config wavenet/small --model.transform {ours}"
            )
        return Vocoder(self.front_end, self.rounds, wavenet, beams)

    def __call__(self, spectrogram: Tensor, samples: int) -> Tensor:
        """(clips, samples) from (clips, bins, frames). A WaveNet's floor and number of bins may differ."""
        if self.wavenet is None:
            return self.front_end.griffin_lim(spectrogram, samples, self.rounds)
        theirs = self.wavenet.front_end
        magnitudes = pad(self.front_end.to_magnitudes(spectrogram), (0, 0, 0, theirs.bins - self.front_end.bins))
        return self.wavenet.to(spectrogram.device).vocode(theirs.of_magnitudes(magnitudes), samples, self.beams)
