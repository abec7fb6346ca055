"""The cascade of four generators, from f0 and loudness to audio."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from zoo.timbre_painting import excitation
from zoo.timbre_painting.network import Generator
from zoo.timbre_painting.scales import RATES, read_curve, rescale, sample_places

_SINE_NOISE = 0.003


@dataclass(frozen=True)
class Controls:
    """The control signals for a batch of clips to synthesise.

    Args:
        samples: Length of the output, in samples at 16 kHz. It is a multiple of `scales.BLOCK`.
        f0_hz: Fundamental frequency in Hz, shaped (batch, frames), with frame `i` at sample `i * hop`.
        loudness_db: Loudness in dB, in the same frames as `f0_hz`.
        conditioning: For each scale, the normalised loudness in each of its frames.
        voiced: Voicing mask in the same frames as `f0_hz`, 0 where the excitation is silent. None masks nothing.
    """

    samples: int
    f0_hz: Tensor
    loudness_db: Tensor
    conditioning: Sequence[Tensor]
    voiced: Tensor | None = None


class Painter(nn.Module):
    """One generator for each scale. `signals` and `curves` are the numbers of each one's inputs and conditioning."""

    sharp = False  # whether scales are resampled by longer filters than the paper's

    def __init__(
        self, hop: int, width: int, conditioning: int, layers: int, cycle: int, signals: int = 1, curves: int = 1
    ) -> None:
        super().__init__()
        self.hop = hop
        self.generators = nn.ModuleList(Generator(signals, curves, width, conditioning, layers, cycle) for _ in RATES)

    def forward(self, controls: Controls, last: int) -> Tensor:
        """The output of scale `last`, at its own rate. Only that scale's generator gets a gradient."""
        noise = None if self.training else torch.Generator().manual_seed(0)
        sound = self.voiced(excitation.sine(controls.f0_hz, self.hop, 0), controls, 0)
        if self.training:
            sound = sound + _SINE_NOISE * torch.randn_like(sound)
        with torch.no_grad():
            for scale in range(last):
                sound = rescale(self.paint(sound, controls, scale, noise), scale, scale + 1, self.sharp)
        return self.paint(sound, controls, last, noise)

    def paint(self, sound: Tensor, controls: Controls, scale: int, noise: torch.Generator | None) -> Tensor:
        return self.generators[scale](sound[:, None], controls.conditioning[scale][:, None])

    def highest_hz(self, rate: int) -> float:
        """The pitch that the excitation cannot reach, for output at `rate`. Only the first scale gets the sine."""
        return RATES[0] / 2

    def voiced(self, wave: Tensor, controls: Controls, scale: int) -> Tensor:
        positions = sample_places(controls.samples, scale, wave.device)
        wave = pad(wave, (0, len(positions) - wave.shape[-1]))
        return wave if controls.voiced is None else wave * read_curve(controls.voiced, self.hop, positions)
