"""Our adaptation of DDSP, for short runs and home recordings."""

import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from timbrekit.errors import UserError
from timbrekit.spectra.transforms import a_weighting_db
from zoo.bases.pitch_driven import Loudness
from zoo.ddsp.module import DDSP
from zoo.ddsp.network import Controls, Decoder, exp_sigmoid
from zoo.layers.spectral_loss import FFT_SIZES, long_term_loss

_FULL_RATE = 44_100
UNITY_GAIN_DB = -10.0  # the loudness at which a model that follows it plays its controls as they are
_KNEE_HZ = 300.0  # the body's points are evenly spaced in Hz below this, and in octaves above
_BODY_RATE = 4.0  # so that a resonance is learned within a few hundred steps


class AdaptedDDSP(DDSP):
    """DDSP with our changes, each of which is off by default. It takes the arguments of `DDSP` too.

    Args:
        loudness: Loudness measure that conditions the decoder. `mean_bin` is the paper's: A-weighted dB averaged over
            the frequency bins. `power` is A-weighted power, which depends far less on the source's timbre.
        follow_loudness: Scale the output by the input's loudness, so that rests are silent by construction. Needs
            `loudness: power`.
        exact_loudness: Whether the harmonics together always have the input's loudness, so that the decoder sets only
            their balance. It has no effect without `follow_loudness`.
        pitch_waves: Number of sine and cosine pairs in a positional encoding of the pitch, which the decoder receives
            with the MIDI number. 0 gives it the MIDI number alone.
        body_points: Number of points in a trainable frequency response that all notes' harmonics pass through, as in an
            instrument's body. 0 is none.
        full_band: Whether the model trains and synthesises at 44.1 kHz instead of 16 kHz.
        log_floor: Constant added to the STFT magnitudes before the spectral loss takes their logarithm.
        long_term_weight: Weight of a loss on the batch's long-term spectrum, which keeps faint high bands at their mean
            power. 0 leaves it out.
        refine_pitch: Whether CREPE's pitch is extended to the range from 21 Hz to 5.5 kHz and refined from the
            partials, and the `power` loudness of a low note is measured over three of its periods.
        mute_unpitched: Whether the output is silent where the input has no pitch, as in room noise and consonants.
        middle_register: Whether `--octave auto` moves a tune into the middle 90 % of the training pitches. If false, it
            moves only a tune that lies outside 99 % of them.
        softer_db: How many dB softer than its input the network plays in transfer, before it is turned up again. Every
            input is brought to one level, at which a model of close-miked notes sounds harsher than most players.
        follow_dynamics: Whether each note of the output is brought to the level of the input's note.
    """

    addable = ("decoder.body",)

    def __init__(
        self,
        *,
        loudness: Loudness = "mean_bin",
        follow_loudness: bool = False,
        exact_loudness: bool = False,
        pitch_waves: int = 0,
        body_points: int = 0,
        full_band: bool = False,
        log_floor: float = 1e-5,
        long_term_weight: float = 0.0,
        refine_pitch: bool = False,
        mute_unpitched: bool = False,
        middle_register: bool = False,
        softer_db: float = 0.0,
        follow_dynamics: bool = False,
        **paper: Any,
    ) -> None:
        if full_band and loudness == "power" and not refine_pitch:
            raise UserError("full_band with loudness: power needs refine_pitch, or the loudness of low notes ripples.")
        if body_points < 0:
            raise UserError("body_points must be 0 or more.")
        super().__init__(**paper)
        self.set_repairs(
            loudness, follow_loudness, refine_pitch, mute_unpitched, middle_register, softer_db, follow_dynamics
        )
        self.log_floor = log_floor
        if full_band:
            self._needs, self.transfer_rate = replace(self._needs, sample_rate=_FULL_RATE), _FULL_RATE
            self.fft_sizes = (8192, 4096, *FFT_SIZES[:-1])

    def make_decoder(self, width: int, harmonics: int, noise_bands: int) -> Decoder:
        rate = _FULL_RATE if self.hparams["full_band"] else self.needs.sample_rate
        ours = (self.hparams[name] for name in ("pitch_waves", "body_points", "follow_loudness", "exact_loudness"))
        return AdaptedDecoder(width, harmonics, noise_bands, rate, *ours)

    def reconstruction_losses(self, rebuilt: Tensor, audio: Tensor) -> dict[str, Tensor]:
        terms = super().reconstruction_losses(rebuilt, audio)
        if weight := self.hparams["long_term_weight"]:
            terms["long_term"] = weight * long_term_loss(rebuilt, audio, self.needs.sample_rate)
        return terms


class AdaptedDecoder(Decoder):
    """The decoder, with a body and with the input's loudness as its gain. `AdaptedDDSP` documents the arguments."""

    def __init__(
        self,
        width: int,
        harmonics: int,
        noise_bands: int,
        sample_rate: int,
        pitch_waves: int,
        body_points: int,
        follow_loudness: bool,
        exact_loudness: bool,
    ) -> None:
        super().__init__(width, harmonics, noise_bands, sample_rate, pitch_waves)
        self.follow_loudness, self.exact_loudness = follow_loudness, exact_loudness and follow_loudness
        self.body = Body(body_points, sample_rate) if body_points else None
        # A run's checkpoint numbers its optimiser's states by the order of the weights, in which the body is first.
        self._modules = dict(sorted(self._modules.items(), key=lambda named: named[0] != "body"))

    def forward(self, f0_hz: Tensor, loudness_db: Tensor) -> Controls:
        controls = super().forward(f0_hz, loudness_db)
        gain = 10 ** ((loudness_db[..., None] - UNITY_GAIN_DB) / 20) if self.follow_loudness else 1.0
        return Controls(gain * controls.harmonics, gain * controls.noise)

    def controls(
        self, amplitude: Tensor, harmonic_distribution: Tensor, noise: Tensor, partials_hz: Tensor
    ) -> Controls:
        weights = harmonic_distribution if self.body is None else harmonic_distribution * self.body(partials_hz)
        if not self.exact_loudness:
            return super().controls(amplitude, weights, noise, partials_hz)
        power = (weights.square() * 10 ** (a_weighting_db(partials_hz) / 10)).sum(-1, keepdim=True) / 2
        # The noise can start louder, since it cannot take the harmonics' place.
        return Controls(weights * 10 ** (UNITY_GAIN_DB / 20) / (power + 1e-20).sqrt(), exp_sigmoid(noise - 2))


class Body(nn.Module):
    """The resonances of an instrument's body: a trainable gain at each frequency, whatever the note.

    Under vibrato, each harmonic moves over a slope of its own, and so swells and fades apart from the others.
    """

    def __init__(self, points: int, sample_rate: int) -> None:
        super().__init__()
        self.levels, self.top = nn.Parameter(torch.zeros(points + 1)), math.log1p(sample_rate / 2 / _KNEE_HZ)

    def forward(self, hz: Tensor) -> Tensor:
        place = ((hz / _KNEE_HZ).log1p() / self.top).clamp_max(0.9999) * (len(self.levels) - 1)
        below, above = (self.levels.index_select(0, place.long().flatten() + step).view_as(place) for step in (0, 1))
        return (_BODY_RATE * torch.lerp(below, above, place.frac())).exp()
