"""DDSP's solo-instrument auto-encoder."""

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from timbrekit.batches import Clips
from timbrekit.errors import UserError
from timbrekit.pitch.crepe import Capacity
from timbrekit.spectra.precision import full_precision
from zoo.bases.pitch_driven import PitchDriven
from zoo.ddsp.card import CARD
from zoo.ddsp.network import Controls, Decoder
from zoo.layers.optimization import OptimizerName, optimizer_for
from zoo.layers.spectral_loss import FFT_SIZES, spectral_loss
from zoo.layers.synthesis import Reverb, filtered_noise, harmonics


class DDSP(PitchDriven):
    """DDSP (Engel et al., 2020): a decoder maps f0 and loudness to the controls of a harmonic-plus-noise synthesiser.

    The defaults are the paper's size and recipe.

    Args:
        width: Number of units in each of the decoder's dense layers and in its GRU.
        harmonics: Number of harmonics in the additive synthesiser, including the fundamental.
        noise_bands: Number of frequency bands in the noise filter.
        reverb_taps: Length of the trainable reverb's impulse response, in samples at the model's rate. 0 is none.
        hop: Hop between the synthesiser's control frames, in samples at the model's rate.
        crepe: Size of the CREPE pitch tracker: `full`, or the faster `tiny`.
        crepe_hop: Hop between the pitch tracker's frames, in samples at 16 kHz.
        learning_rate: Initial learning rate of the optimiser.
        reverb_rate: Initial learning rate of the reverb's impulse response. None gives it `learning_rate`. Adam moves
            each tap by about this much in a step, so a high rate fills the response with noise.
        decay: Factor by which the learning rate is multiplied over every `decay_steps` steps. 1 keeps it constant.
        decay_steps: Number of training steps over which the learning rate decays exponentially by the factor `decay`.
        optimizer: The optimiser: `adam`, as in the paper, or `muon`, which learns more in a short run.
    """

    card = CARD
    fft_sizes: tuple[int, ...] = FFT_SIZES
    log_floor = 1e-5

    def __init__(
        self,
        width: int = 512,
        harmonics: int = 60,
        noise_bands: int = 65,
        reverb_taps: int = 48_000,
        hop: int = 64,
        crepe: Capacity = "full",
        crepe_hop: int = 64,
        learning_rate: float = 3e-4,
        reverb_rate: float | None = None,
        decay: float = 0.98,
        decay_steps: int = 10_000,
        optimizer: OptimizerName = "adam",
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        if min(width, harmonics, decay_steps) < 1 or noise_bands < 2:
            raise UserError("width, harmonics and decay_steps must be 1 or more, and noise_bands 2 or more.")
        self.set_conditioning(hop, crepe, crepe_hop)
        self.hop, self.learning_rate, self.decay_a_step = hop, learning_rate, decay ** (1 / decay_steps)
        self.decoder = self.make_decoder(width, harmonics, noise_bands)
        self.reverb = Reverb(reverb_taps) if reverb_taps else nn.Identity()

    def make_decoder(self, width: int, harmonics: int, noise_bands: int) -> Decoder:
        return Decoder(width, harmonics, noise_bands, self.needs.sample_rate)

    def synthesize(self, f0_hz: Tensor, loudness_db: Tensor, samples: int) -> Tensor:
        controls: Controls = self.decoder(f0_hz, loudness_db)
        same_noise = None if self.training else torch.Generator().manual_seed(0)
        with full_precision():
            tone = harmonics(f0_hz, controls.harmonics, self.hop, self.needs.sample_rate)
            return self.reverb(tone + filtered_noise(controls.noise, self.hop, same_noise))[:, :samples]

    def losses(self, batch: Clips) -> dict[str, Tensor]:
        return self.reconstruction_losses(self.rebuild(batch), batch.audio)

    def reconstruction_losses(self, rebuilt: Tensor, audio: Tensor) -> dict[str, Tensor]:
        return {"spectral": spectral_loss(rebuilt, audio, self.fft_sizes, self.log_floor)}

    def configure_optimizers(self) -> OptimizerLRScheduler:
        reverb_rate = self.hparams["reverb_rate"]
        together = self if reverb_rate is None else self.decoder
        optimizer = optimizer_for(together, self.hparams["optimizer"], self.learning_rate)
        if reverb_rate is not None:
            optimizer.add_param_group({"params": list(self.reverb.parameters()), "lr": reverb_rate, "weight_decay": 0})
        schedule = torch.optim.lr_scheduler.ExponentialLR(optimizer, self.decay_a_step)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
