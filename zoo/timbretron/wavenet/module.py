"""The WaveNet's training, and its use as a vocoder."""

from collections.abc import Mapping
from typing import Any

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor
from torch.nn.functional import cross_entropy
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from timbrekit.batches import Clips, Needs
from timbrekit.errors import UserError
from zoo.layers.optimization import OptimizerName, Schedule, scheduled
from zoo.model import Model
from zoo.timbretron.spectrogram import HOP, SAMPLE_RATE, FrontEnd, Moments, Transform, at_random_peaks
from zoo.timbretron.wavenet.network import Network, levels_of
from zoo.timbretron.wavenet.sampling import Search, nearest_frames, sampler_for

NAME = "wavenet"
MOST_BEAMS = 64


class WaveNet(Model):
    """A vocoder that predicts each sample from earlier ones and a log spectrogram.

    The defaults are the paper's, but for `shift`.

    Args:
        transform: Spectrogram that conditions the WaveNet: the paper's constant-Q transform (`cqt`), or the `stft` that
            the paper compares it with.
        cqt_bins: Number of CQT bins, counted up from C1 at 48 to an octave. The paper's 336 end at 4.1 kHz, and 380 at
            7.8 kHz. It has no effect on the STFT.
        floor: Constant added to the spectrogram's magnitudes before their logarithm is taken. It must be above 0.
        width: Number of residual and skip channels.
        layers: Number of gated, dilated convolutional layers.
        cycle: Number of layers in a dilation cycle. The dilation doubles at each layer, then restarts at 1.
        reverse: Train and generate backwards in time, so that each attack is generated after the note that it begins.
        crop: Number of samples at 16 kHz, from the middle of each clip, on which the loss is computed. The rest of the
            clip is only context for the spectrogram.
        least_peak: Lowest peak amplitude in volume augmentation, which scales each training clip to a random peak
            between this value and 1. 0 turns the augmentation off.
        average: Decay per step of the exponential moving average of the weights, from 0 (no averaging) to below 1.
            Validation and generation use the averaged weights.
        learning_rate: Learning rate of the optimiser, or its peak with `schedule: one_cycle`.
        schedule: Learning-rate schedule. `constant` keeps `learning_rate` throughout; `one_cycle` warms up to it, then
            decays along a cosine to almost 0 at the end of the run.
        shift: Constant added to the log spectrogram that conditions the network, which is 2 in the paper. None
            subtracts the mean of the training data instead.
        optimizer: The optimiser: `adam`, as in the paper, or `muon`, which learns more in a short run.
    """

    training_only = ("network",)  # generation uses the moving average

    def __init__(
        self,
        transform: Transform = "cqt",
        cqt_bins: int = 336,
        floor: float = 1e-5,
        width: int = 256,
        layers: int = 40,
        cycle: int = 10,
        reverse: bool = True,
        crop: int = 8192,
        least_peak: float = 0.1,
        average: float = 0.999,
        learning_rate: float = 1e-4,
        schedule: Schedule = "constant",
        shift: float | None = None,
        optimizer: OptimizerName = "adam",
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        if min(width, layers, cycle, crop) < 1 or not (0 <= average < 1 and 0 <= least_peak <= 1):
            raise UserError("width, layers, cycle and crop must be 1 or more; average and least_peak from 0 to 1.")
        self.front_end, self.moments = FrontEnd(transform, cqt_bins, floor), Moments()
        self.reverse, self.crop, self.least_peak, self.shift = reverse, crop, least_peak, shift
        self.learning_rate, self.schedule = learning_rate, schedule
        self.network = Network(self.front_end.bins, width, layers, cycle)
        if shift is not None:  # a spectrogram that is not centred would start most gates in saturation
            torch.nn.init.zeros_(self.network.conditioner.weight)
        self.averaged = AveragedModel(self.network, multi_avg_fn=get_ema_multi_avg_fn(average)).requires_grad_(False)

    @property
    def name(self) -> str:
        return NAME

    @property
    def needs(self) -> Needs:
        return Needs("clips", SAMPLE_RATE)

    @property
    def generating(self) -> Network:
        """The network that generates: the moving average of the one that trains."""
        assert isinstance(self.averaged.module, Network)
        return self.averaged.module

    def losses(self, batch: Clips) -> dict[str, Tensor]:
        audio = at_random_peaks(batch.audio, self.least_peak) if self.training else batch.audio
        spectrogram = self.front_end(audio)
        if self.training:
            self.moments.observe(spectrogram)
        start = max(audio.shape[1] - self.crop, 0) // 2
        positions = torch.arange(start, min(start + self.crop, audio.shape[1]), device=audio.device)
        positions = positions.flip(0) if self.reverse else positions
        frame_of = nearest_frames(positions).clamp_max(spectrogram.shape[-1] - 1) - start // HOP
        frames = self._centred(spectrogram)[..., start // HOP :][..., : self.crop // HOP + 3].mT
        levels = levels_of(audio[:, positions])
        logits = (self.network if self.training else self.averaged)(levels, frames, frame_of)
        return {"cross_entropy": cross_entropy(logits.flatten(0, 1), levels.flatten())}

    @torch.no_grad()
    def vocode(self, spectrogram: Tensor, samples: int, beams: int = 1, seed: int = 0) -> Tensor:
        """Audio, (clips, samples), from a log spectrogram of `front_end`, (clips, bins, 1 + samples // 256)."""
        check_beams(beams)
        conditioning = self._centred(torch.cat([spectrogram, spectrogram[..., -1:]], dim=-1))
        sampler = sampler_for(self.generating, len(spectrogram) * beams)
        search = Search(sampler, conditioning, lambda sound: self._centred(self.front_end(sound)), self.reverse, seed)
        return search.run(beams)[:, :samples]

    def take_over(self, tensors: Mapping[str, Tensor]) -> None:
        """Training goes on from the moving average, which is all that a compact file holds."""
        super().take_over(tensors)
        self.network.load_state_dict(self.generating.state_dict())

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return scheduled(self, self.hparams["optimizer"], self.learning_rate, self.schedule)

    def optimizer_step(self, *arguments: Any, **options: Any) -> None:
        """Update the moving average here, because a checkpoint may already be written by the end of the batch."""
        super().optimizer_step(*arguments, **options)
        self.averaged.update_parameters(self.network)

    def _centred(self, spectrogram: Tensor) -> Tensor:
        return spectrogram - self.moments.mean if self.shift is None else spectrogram + self.shift


def check_beams(beams: int) -> None:
    if not 1 <= beams <= MOST_BEAMS:
        raise UserError(f"--beams is {beams}. Give a number from 1 to {MOST_BEAMS}; the paper has 8.")
