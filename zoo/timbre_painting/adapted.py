"""Our adaptation of Timbre-Painting, whose every scale is given the harmonics that it is to add."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from timbrekit.errors import UserError
from zoo.bases.pitch_driven import Loudness
from zoo.layers.pitch_range import pitch_features
from zoo.layers.spectral_loss import FFT_SIZES
from zoo.timbre_painting.module import TimbrePainting
from zoo.timbre_painting.network import Controls, Painter
from zoo.timbre_painting.signals import (
    Moments,
    frame_places,
    from_curve,
    overtones,
    read_curve,
    sample_places,
    sine,
    whole_blocks,
)

_UNITY_GAIN_DB = -10.0
_RESIDUAL_GAINS = (0.5, 0.2, 0.1, 0.05)  # for each scale: higher bands are fainter


class AdaptedTimbrePainting(TimbrePainting):
    """Timbre-Painting with our changes, each off by default. It takes the arguments of `TimbrePainting` too.

    Args:
        hop: Hop between the frames of the f0 curve, in samples at 16 kHz. It must be a multiple of 8.
        crepe_hop: Hop between the pitch tracker's frames, in samples at 16 kHz.
        loudness: Loudness measure that conditions the generators. `mean_bin` is the paper's: A-weighted dB averaged
            over the frequency bins, measured at each scale and standardised. `power` is one curve of A-weighted power
            for all scales.
        centred_loudness: Whether each window of the `mean_bin` loudness is centred on the samples that it conditions.
            If false, loudness is measured as in the authors' code: with their resampling filter, and in windows that
            start at those samples, so that the curve is about 60 ms ahead of the audio.
        follow_loudness: Scale the output by the input's loudness, so that rests are silent by construction. Needs
            `loudness: power`.
        voicing_mask: Silence the sinusoidal excitation where the pitch tracker's confidence is low. It applies to
            transfer only, not to training.
        pitch_waves: Number of sine and cosine pairs in a positional encoding of the pitch, which conditions the
            generators along with the loudness. 0 conditions them on loudness alone.
        overtones: Give each generator three more input signals: the sinusoid at f0, its harmonics in the band that the
            generator's scale adds, and noise.
        residual: Add each generator's output to its input, instead of replacing the input.
        sharp_resampling: Resample between scales with longer filters (32 zero crossings instead of 6), which leave no
            imaging artefacts.
        windows: FFT sizes of the multi-resolution spectral loss, in samples at the rate of the scale being trained.
        log_floor: Constant added to the STFT magnitudes before the spectral loss takes their logarithm.
        adversarial_from: Fraction of each scale's steps, from 0 to 1, after which adversarial training starts.
        perceptual_hop: Hop between the frames of the perceptual loss, in samples at 16 kHz.
        refine_pitch: Whether CREPE's pitch is extended to the range from 21 Hz to 5.5 kHz and refined from the
            partials, and the `power` loudness of a low note is measured over three of its periods.
        mute_unpitched: Whether the output is silent where the input has no pitch, as in room noise and consonants.
        middle_register: Whether `--octave auto` moves a tune into the middle 90 % of the training pitches. If false, it
            moves only a tune that lies outside 99 % of them.
        softer_db: How many dB softer than its input the network plays in transfer, before it is turned up again. Every
            input is brought to one level, at which a model of close-miked notes sounds harsher than most players.
        follow_dynamics: Whether each note of the output is brought to the level of the input's note.
    """

    def __init__(
        self,
        *,
        hop: int = 32,
        crepe_hop: int = 160,
        loudness: Loudness = "mean_bin",
        centred_loudness: bool = False,
        follow_loudness: bool = False,
        voicing_mask: bool = True,
        pitch_waves: int = 0,
        overtones: bool = False,
        residual: bool = False,
        sharp_resampling: bool = False,
        windows: Sequence[int] = FFT_SIZES,
        log_floor: float = 1e-5,
        adversarial_from: float = 0.25,
        perceptual_hop: int = 160,
        refine_pitch: bool = False,
        mute_unpitched: bool = False,
        middle_register: bool = False,
        softer_db: float = 0.0,
        follow_dynamics: bool = False,
        **paper: Any,
    ) -> None:
        if hop < 8 or hop % 8:
            raise UserError("hop must be a multiple of 8.")
        self.hop, self.crepe_hop, self.perceptual_hop = hop, crepe_hop, perceptual_hop
        super().__init__(**paper)
        self.set_repairs(
            loudness, follow_loudness, refine_pitch, mute_unpitched, middle_register, softer_db, follow_dynamics
        )
        self.windows, self.log_floor, self.adversarial_from = windows, log_floor, adversarial_from
        self.voicing_mask = voicing_mask
        self.centred_loudness = centred_loudness or loudness == "power"

    def make_painter(self, width: int, conditioning: int, layers: int, cycle: int) -> Painter:
        names = ("pitch_waves", "overtones", "residual", "follow_loudness", "sharp_resampling")
        return AdaptedPainter(self.hop, width, conditioning, layers, cycle, *(self.hparams[name] for name in names))

    def loudness_moments(self, audio: Tensor) -> Moments | None:
        return super().loudness_moments(audio) if self.needs.loudness == "mean_bin" else None

    def controls(self, f0_hz: Tensor, loudness_db: Tensor, audio: Tensor, moments: Moments | None = None) -> Controls:
        if self.needs.loudness == "mean_bin":
            return super().controls(f0_hz, loudness_db, audio, moments)
        samples = whole_blocks(audio.shape[-1])
        return Controls(samples, f0_hz, loudness_db, from_curve(loudness_db, self.hop, samples, False))


class AdaptedPainter(Painter):
    """The cascade with more inputs. `AdaptedTimbrePainting` documents the arguments."""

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
        sharp_resampling: bool,
    ) -> None:
        signals, curves = 4 if overtones else 1, 2 + 2 * pitch_waves if pitch_waves else 1
        super().__init__(hop, width, conditioning, layers, cycle, signals, curves)
        self.pitch_waves, self.overtones, self.residual = pitch_waves, overtones, residual
        self.follow_loudness, self.sharp = follow_loudness, sharp_resampling

    def forward(self, controls: Controls, last: int) -> Tensor:
        sound = super().forward(controls, last)
        if not self.follow_loudness:
            return sound
        gains = 10 ** ((controls.loudness_db - _UNITY_GAIN_DB) / 20)
        return sound * read_curve(gains, self.hop, sample_places(controls.samples, last, sound.device))

    def paint(self, sound: Tensor, controls: Controls, scale: int, noise: torch.Generator | None) -> Tensor:
        signals, curves = [sound], controls.conditioning[scale][:, None]
        if self.overtones:
            for wave in (sine, overtones):
                signals.append(self.voiced(wave(controls.f0_hz, self.hop, scale), controls, scale))
            signals.append(0.03 * torch.randn(sound.shape, generator=noise).to(sound.device))
        if self.pitch_waves:
            f0_hz = read_curve(controls.f0_hz, self.hop, frame_places(controls.samples, scale, sound.device))
            curves = torch.cat([curves, pitch_features(f0_hz, self.pitch_waves).mT], dim=1)
        painted = self.generators[scale](torch.stack(signals, dim=1), curves)
        return sound + _RESIDUAL_GAINS[scale] * painted if self.residual else painted

    def highest_hz(self, rate: int) -> float:
        return rate / 2 if self.overtones else super().highest_hz(rate)
