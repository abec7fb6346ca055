"""DDSP's training and synthesis."""

from dataclasses import replace
from typing import Literal

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from timbrekit.batches import Clips
from timbrekit.errors import UserError
from timbrekit.spectra.precision import full_precision
from zoo.bases.pitch_driven import PitchDriven
from zoo.ddsp.card import CARD
from zoo.ddsp.network import UNITY_GAIN_DB, Decoder
from zoo.layers.schedule import OptimizerName, optimizer_for
from zoo.layers.spectral_loss import FFT_SIZES, long_term_loss, spectral_loss
from zoo.layers.synthesis import Reverb, filtered_noise, harmonics

_FULL_RATE = 44_100


class DDSP(PitchDriven):
    """The solo-instrument DDSP auto-encoder. The defaults are the published size and recipe.

    Args:
        width: Number of units in each of the decoder's dense layers and in its GRU.
        harmonics: Number of harmonics in the additive synthesiser, including the fundamental.
        noise_bands: Number of frequency bands in the noise filter.
        reverb_taps: Length of the trainable reverb's impulse response, in samples at the model's rate. 0 is none.
        hop: Hop between the synthesiser's control frames, in samples at the model's rate.
        crepe: Size of the CREPE pitch tracker: `full`, or the faster `tiny`.
        crepe_hop: Hop between the pitch tracker's frames, in samples at 16 kHz.
        loudness: Loudness measure that conditions the decoder. `mean_bin` is the paper's: A-weighted dB averaged over
            the frequency bins. `power` is A-weighted power, which depends far less on the source's timbre.
        follow_loudness: Scale the output by the input's loudness, so that rests are silent by construction. Needs
            `loudness: power`.
        pitch_waves: Number of sine and cosine pairs in a positional encoding of the pitch, which the decoder receives
            with the MIDI number. 0 gives it the MIDI number alone.
        log_floor: Constant added to the STFT magnitudes before the spectral loss takes their logarithm.
        learning_rate: Initial learning rate of the optimiser.
        decay: Factor by which the learning rate is multiplied over every `decay_steps` steps. 1 keeps it constant.
        decay_steps: Number of training steps over which the learning rate decays exponentially by the factor `decay`.
        optimizer: The optimiser: `adam`, as in the paper, or `muon`, which learns more in a short run.
        refine_pitch: Whether CREPE's pitch is extended to the range from 21 Hz to 5.5 kHz and refined from the
            partials, and the `power` loudness of a low note is measured over three of its periods.
        mute_unpitched: Whether the output is silent where the input has no pitch, as in room noise and consonants.
        full_band: Whether the model trains and synthesises at 44.1 kHz instead of 16 kHz.
        reverb_rate: Initial learning rate of the reverb's impulse response. None gives it `learning_rate`. Adam moves
            each tap by about this much in a step, so a high rate fills the response with noise.
        body_points: Number of points in a trainable frequency response that all notes' harmonics pass through, as in an
            instrument's body. 0 is none.
        exact_loudness: Whether the harmonics together always have the input's loudness, so that the decoder sets only
            their balance. It has no effect without `follow_loudness`.
        middle_register: Whether `--octave auto` moves a tune into the middle 90 % of the training pitches. If false, it
            moves only a tune that lies outside 99 % of them.
        softer_db: How many dB softer than its input the network plays in transfer, before it is turned up again. Every
            input is brought to one level, at which a model of close-miked notes sounds harsher than most players.
        follow_dynamics: Whether each note of the output is brought to the level of the input's note.
        long_term_weight: Weight of a loss on the batch's long-term spectrum, which keeps faint high bands at their mean
            power. 0 leaves it out.
    """

    card = CARD
    addable = ("decoder.body",)

    def __init__(
        self,
        width: int = 512,
        harmonics: int = 60,
        noise_bands: int = 65,
        reverb_taps: int = 48_000,
        hop: int = 64,
        crepe: Literal["tiny", "full"] = "full",
        crepe_hop: int = 64,
        loudness: Literal["power", "mean_bin"] = "mean_bin",
        follow_loudness: bool = False,
        pitch_waves: int = 0,
        log_floor: float = 1e-5,
        learning_rate: float = 3e-4,
        decay: float = 0.98,
        decay_steps: int = 10_000,
        optimizer: OptimizerName = "adam",
        refine_pitch: bool = False,
        mute_unpitched: bool = False,
        full_band: bool = False,
        reverb_rate: float | None = None,
        body_points: int = 0,
        exact_loudness: bool = False,
        middle_register: bool = False,
        softer_db: float = 0.0,
        follow_dynamics: bool = False,
        long_term_weight: float = 0.0,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.pitch_range.middle, self.softer_db = middle_register, softer_db
        self.follow_dynamics, self.long_term_weight = follow_dynamics, long_term_weight
        if min(width, harmonics, decay_steps) < 1 or noise_bands < 2:
            raise UserError("width, harmonics and decay_steps must be 1 or more, and noise_bands 2 or more.")
        self.set_conditioning(hop, crepe, crepe_hop, loudness, follow_loudness, refine_pitch, mute_unpitched)
        if full_band and loudness == "power" and not refine_pitch:
            raise UserError("full_band with loudness: power needs refine_pitch, or the loudness of low notes ripples.")
        if body_points < 0:
            raise UserError("body_points must be 0 or more.")
        if full_band:
            self._needs, self.transfer_rate = replace(self._needs, sample_rate=_FULL_RATE), _FULL_RATE
        self.windows = (8192, 4096, *FFT_SIZES[:-1]) if full_band else FFT_SIZES
        self.hop, self.follow_loudness, self.log_floor = hop, follow_loudness, log_floor
        self.learning_rate, self.decay_a_step = learning_rate, decay ** (1 / decay_steps)
        self.decoder = Decoder(
            width,
            harmonics,
            noise_bands,
            pitch_waves,
            self.needs.sample_rate,
            body_points,
            exact_loudness and follow_loudness,
        )
        self.reverb = Reverb(reverb_taps) if reverb_taps else nn.Identity()

    def losses(self, batch: Clips) -> dict[str, Tensor]:
        rebuilt = self.rebuild(batch)
        terms = {"spectral": spectral_loss(rebuilt, batch.audio, self.windows, self.log_floor)}
        if self.long_term_weight:
            terms["long_term"] = self.long_term_weight * long_term_loss(rebuilt, batch.audio, self.needs.sample_rate)
        return terms

    def synthesize(self, f0_hz: Tensor, loudness_db: Tensor, samples: int) -> Tensor:
        controls = self.decoder(f0_hz, loudness_db)
        gain = 10 ** ((loudness_db[..., None] - UNITY_GAIN_DB) / 20) if self.follow_loudness else 1.0
        same_noise = None if self.training else torch.Generator().manual_seed(0)
        with full_precision():
            tone = harmonics(f0_hz, gain * controls.harmonics, self.hop, self.needs.sample_rate)
            return self.reverb(tone + filtered_noise(gain * controls.noise, self.hop, same_noise))[:, :samples]

    def configure_optimizers(self) -> OptimizerLRScheduler:
        reverb_rate = self.hparams["reverb_rate"]
        together = self if reverb_rate is None else self.decoder
        optimizer = optimizer_for(together, self.hparams["optimizer"], self.learning_rate)
        if reverb_rate is not None:
            optimizer.add_param_group({"params": list(self.reverb.parameters()), "lr": reverb_rate, "weight_decay": 0})
        schedule = torch.optim.lr_scheduler.ExponentialLR(optimizer, self.decay_a_step)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
