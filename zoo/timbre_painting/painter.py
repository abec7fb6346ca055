"""The cascade of four generators, from f0 and loudness to audio."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from zoo.layers.pitch_range import pitch_features
from zoo.timbre_painting import excitation
from zoo.timbre_painting.network import Generator
from zoo.timbre_painting.scales import RATES, frame_places, read_curve, rescale, sample_places

_SINE_NOISE = 0.003
_UNITY_GAIN_DB = -10.0
_STROKES = (0.5, 0.2, 0.1, 0.05)  # the gain on each scale's residual: higher bands are fainter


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
    """One generator for each scale. `TimbrePainting` documents the arguments; `sharp` is its `sharp_resampling`."""

    def __init__(
        self,
        hop: int,
        width: int,
        conditioning: int,
        layers: int,
        cycle: int,
        pitch_waves: int,
        overtones: bool,
        residual: bool,
        follow_loudness: bool,
        sharp: bool,
    ) -> None:
        super().__init__()
        self.hop, self.pitch_waves, self.overtones = hop, pitch_waves, overtones
        self.residual, self.follow_loudness, self.sharp = residual, follow_loudness, sharp
        sizes = (4 if overtones else 1, 2 + 2 * pitch_waves if pitch_waves else 1, width, conditioning, layers, cycle)
        self.generators = nn.ModuleList(Generator(*sizes) for _ in RATES)

    def forward(self, controls: Controls, last: int) -> Tensor:
        """The output of scale `last`, at its own rate. Only that scale's generator gets a gradient."""
        noise = None if self.training else torch.Generator().manual_seed(0)
        sound = self._voiced(excitation.sine(controls.f0_hz, self.hop, 0), controls, 0)
        if self.training:
            sound = sound + _SINE_NOISE * torch.randn_like(sound)
        with torch.no_grad():
            for scale in range(last):
                sound = rescale(self._paint(sound, controls, scale, noise), scale, scale + 1, self.sharp)
        sound = self._paint(sound, controls, last, noise)
        if not self.follow_loudness:
            return sound
        gains = 10 ** ((controls.loudness_db - _UNITY_GAIN_DB) / 20)
        return sound * read_curve(gains, self.hop, sample_places(controls.samples, last, sound.device))

    def _paint(self, sound: Tensor, controls: Controls, scale: int, noise: torch.Generator | None) -> Tensor:
        signals, curves = [sound], controls.conditioning[scale][:, None]
        if self.overtones:
            for wave in (excitation.sine, excitation.overtones):
                signals.append(self._voiced(wave(controls.f0_hz, self.hop, scale), controls, scale))
            signals.append(0.03 * torch.randn(sound.shape, generator=noise).to(sound.device))
        if self.pitch_waves:
            f0_hz = read_curve(controls.f0_hz, self.hop, frame_places(controls.samples, scale, sound.device))
            curves = torch.cat([curves, pitch_features(f0_hz, self.pitch_waves).mT], dim=1)
        painted = self.generators[scale](torch.stack(signals, dim=1), curves)
        return sound + _STROKES[scale] * painted if self.residual else painted

    def _voiced(self, wave: Tensor, controls: Controls, scale: int) -> Tensor:
        positions = sample_places(controls.samples, scale, wave.device)
        wave = pad(wave, (0, len(positions) - wave.shape[-1]))
        return wave if controls.voiced is None else wave * read_curve(controls.voiced, self.hop, positions)
