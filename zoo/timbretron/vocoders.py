"""Vocoders, which turn a log spectrogram back into audio."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter1d
from torch import Tensor
from torch.nn.functional import pad

from checkpoints.weights import restore
from timbrekit.errors import UserError
from timbrekit.level import GATE_DB, SILENT_RMS, frame_rms
from timbrekit.spectra import as_tensor
from zoo.timbretron.spectrogram import HOP, FrontEnd
from zoo.timbretron.wavenet.module import NAME, WaveNet

BEAMS = 8  # the paper's
_RELEASE = 16  # frames, a quarter of a second: nothing this near to a note is attenuated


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


# A noise gate that keeps rests quiet. A WaveNet draws its samples at random, so it hisses during silence.


def gated(sound: Tensor, original: np.ndarray) -> Tensor:
    """Attenuate `sound`, (samples,), with the level of `original` in its long rests. Their tempos may differ."""
    levels = maximum_filter1d(frame_rms(original, HOP), 2 * _RELEASE + 1)
    gains = np.minimum(levels / max(levels.max() * 10 ** (-GATE_DB / 20), SILENT_RMS), 1)
    positions = np.linspace(0, len(original) / HOP, len(sound))
    return sound * as_tensor(np.interp(positions, np.arange(len(gains)), gains)).to(sound.device)
