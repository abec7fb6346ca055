"""The ways from a log spectrogram back to sound."""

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
    """Plays what `front_end` gives: by `rounds` of Griffin-Lim, or by a WaveNet if it has one.

    It is no torch module, so that a method's weights never come to hold the WaveNet's.
    """

    front_end: FrontEnd
    rounds: int
    wavenet: WaveNet | None = None
    beams: int = 1

    def with_wavenet(self, weights: Path, beams: int) -> "Vocoder":
        wavenet = restore(WaveNet, NAME, weights)
        if (theirs := wavenet.front_end.transform) != (ours := self.front_end.transform):
            raise UserError(
                f"{weights} plays the {theirs.upper()}, and this model makes the {ours.upper()}. Put a WaveNet beside "
                f"its weights, from: timbrezoo fit --config wavenet/small --model.transform {ours}"
            )
        return Vocoder(self.front_end, self.rounds, wavenet, beams)

    def __call__(self, spectrogram: Tensor, samples: int) -> Tensor:
        """(clips, samples) from (clips, bins, frames). A WaveNet may have another floor and top bin."""
        if self.wavenet is None:
            return self.front_end.griffin_lim(spectrogram, samples, self.rounds)
        theirs = self.wavenet.front_end
        magnitudes = pad(self.front_end.to_magnitudes(spectrogram), (0, 0, 0, theirs.bins - self.front_end.bins))
        return self.wavenet.to(spectrogram.device).vocode(theirs.of_magnitudes(magnitudes), samples, self.beams)
