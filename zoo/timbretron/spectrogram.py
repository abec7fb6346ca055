"""The log spectrograms that TimbreTron works on."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from timbrekit.cqt import CQT
from timbrekit.errors import UserError
from timbrekit.pitch.salience import hz_of_step, salience
from timbrekit.spectra import as_tensor, griffin_lim, stft
from timbrekit.spectra.precision import full_precision
from timbrekit.spectra.transforms import with_steady_phases
from zoo.layers.distributed import summed_over_ranks

SAMPLE_RATE, HOP = 16_000, 256
Transform = Literal["cqt", "stft"]
_WINDOW = 672
_SALIENCE_WINDOW = 2048
_SOUNDING = 0.2  # of the loudest frame's amplitude


@dataclass(frozen=True)
class FrontEnd:
    """Call it on (batch, samples) for ln(magnitude + `floor`), shaped (batch, bins, 1 + samples // HOP).

    Args:
        transform: Time-frequency transform: the paper's constant-Q transform (`cqt`), or the `stft` that the paper
            compares it with.
        cqt_bins: Number of CQT bins, counted up from C1 at 48 to an octave. The paper's 336 end at 4.1 kHz, and 380 at
            7.8 kHz. It has no effect on the STFT.
        floor: Constant added to the spectrogram's magnitudes before their logarithm is taken. It must be above 0.
    """

    transform: Transform = "cqt"
    cqt_bins: int = 336
    floor: float = 1e-5

    def __post_init__(self) -> None:
        if not self.floor > 0:
            raise UserError(f"floor is {self.floor}, and silence would have no logarithm. Give a number above 0.")
        _ = self.cqt

    @property
    def cqt(self) -> CQT:
        return CQT(SAMPLE_RATE, HOP, bins=self.cqt_bins)

    @property
    def bins(self) -> int:
        return self.cqt_bins if self.transform == "cqt" else _WINDOW // 2 + 1

    @property
    def hz(self) -> np.ndarray:
        return self.cqt.hz if self.transform == "cqt" else np.fft.rfftfreq(_WINDOW, 1 / SAMPLE_RATE)

    def __call__(self, audio: Tensor) -> Tensor:
        return self.of_magnitudes(self.magnitudes(audio))

    def magnitudes(self, audio: Tensor) -> Tensor:
        return (self.cqt(audio) if self.transform == "cqt" else stft(audio, _WINDOW, HOP)).abs()

    def of_magnitudes(self, magnitudes: Tensor) -> Tensor:
        return (magnitudes + self.floor).log()

    def to_magnitudes(self, spectrogram: Tensor) -> Tensor:
        return (spectrogram.float().exp() - self.floor).relu()

    def griffin_lim(self, spectrogram: Tensor, samples: int, rounds: int) -> Tensor:
        """Invert a log spectrogram to audio, (batch, samples), with `rounds` iterations of Griffin-Lim."""
        magnitudes = self.to_magnitudes(spectrogram)
        if self.transform == "cqt":
            return self.cqt.invert(magnitudes, samples, rounds)
        return griffin_lim(torch.stack([with_steady_phases(one, HOP) for one in magnitudes]), HOP, samples, rounds)


class Moments(nn.Module):
    """The running mean and standard deviation of all the values observed in training, over all ranks.

    Args:
        spread: Number of standard deviations from the mean that `scaled` maps to 1.
    """

    sums: Tensor

    def __init__(self, spread: float = 3.0) -> None:
        super().__init__()
        self.spread = spread
        # The number of batches, and the sums of their means and of their mean squares.
        self.register_buffer("sums", torch.zeros(3))

    @torch.no_grad()
    def observe(self, values: Tensor) -> None:
        seen = torch.stack([values.new_ones(()), values.mean(), values.square().mean()]).float()
        self.sums += summed_over_ranks(seen)

    @property
    def mean(self) -> Tensor:
        return self.sums[1] / self.sums[0].clamp_min(1)

    @property
    def deviation(self) -> Tensor:
        """The standard deviation, or 1 before anything has been observed."""
        variance = (self.sums[2] / self.sums[0].clamp_min(1) - self.mean**2).clamp_min(1e-6)
        return variance.sqrt().where(self.sums[0] > 0, 1)

    def scaled(self, values: Tensor) -> Tensor:
        """Normalise `values` so that nearly all lie between -1 and 1."""
        return (values - self.mean) / (self.spread * self.deviation)

    def unscaled(self, values: Tensor) -> Tensor:
        return values * self.spread * self.deviation + self.mean


def at_random_peaks(audio: Tensor, least: float) -> Tensor:
    """Volume augmentation: scale each clip of (clips, samples) to a random peak between `least` and 1.

    Silence stays silent. A `least` of 0 returns the audio unchanged.
    """
    if not least:
        return audio
    return audio * torch.empty_like(audio[:, :1]).uniform_(least, 1) / audio.abs().amax(1, keepdim=True).clamp_min(1e-3)


# Where a clip's notes lie, and moving its CQT by octaves.


@torch.no_grad()
def salient_hz(audio: Tensor) -> Tensor:
    """The most salient pitch, in Hz, of each frame of (clips, samples) that is not a rest."""
    frames = stft(audio, _SALIENCE_WINDOW, _SALIENCE_WINDOW // 2).abs().mT.flatten(0, 1)
    levels = frames.norm(dim=-1)
    with full_precision():
        return hz_of_step(salience(frames, SAMPLE_RATE).argmax(-1))[levels > _SOUNDING * levels.max()]


def transposed(magnitudes: Tensor, cqt: CQT, octave: int) -> Tensor:
    """CQT magnitudes, (clips, bins, frames), moved up by `octave` octaves. Each partial keeps its amplitude."""
    gains, shift = as_tensor(cqt.lengths**0.5).to(magnitudes.device)[:, None], octave * cqt.per_octave
    return pad(magnitudes / gains, (0, 0, shift, -shift)) * gains
