"""The WaveNet's training, and its use as a vocoder."""

from typing import Any

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor
from torch.nn.functional import cross_entropy
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from timbrekit.batches import Clips, Needs
from timbrekit.errors import UserError
from zoo.layers.schedule import Schedule, adam
from zoo.model import Model
from zoo.timbretron.spectrogram import HOP, SAMPLE_RATE, FrontEnd, Moments, Transform, at_random_peaks
from zoo.timbretron.wavenet.compiled import sampler_for
from zoo.timbretron.wavenet.network import Network, levels_of
from zoo.timbretron.wavenet.search import Search, nearest_frames

NAME = "wavenet"
MOST_BEAMS = 64


class WaveNet(Model):
    """Predicts each sample from those before it and the clip's log spectrogram. The defaults are the paper's.

    Args:
        transform: Of the spectrogram: `cqt` or `stft`.
        cqt_bins: From C1 up, 48 to an octave.
        floor: Added to the magnitudes before their logarithm.
        width: Of the residual and skip paths.
        layers: Gated layers.
        cycle: Their dilation doubles, and starts again after this many.
        reverse: Generate from the end to the start, so that an attack is reached from its note.
        crop: The samples in the middle of each clip that are learnt. The rest is context for the spectrogram.
        least_peak: In training, each clip's peak is set to between this and 1. 0 leaves the level alone.
        average: The decay of the averaged weights, which validation and all generation use.
        learning_rate: Adam's.
        schedule: `one_cycle` warms up to that rate, and falls to nothing at the run's end.
    """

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
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        if min(width, layers, cycle, crop) < 1 or not (0 <= average < 1 and 0 <= least_peak <= 1):
            raise UserError("width, layers, cycle and crop must be 1 or more; average and least_peak from 0 to 1.")
        self.front_end, self.moments = FrontEnd(transform, cqt_bins, floor), Moments()
        self.reverse, self.crop, self.least_peak = reverse, crop, least_peak
        self.learning_rate, self.schedule = learning_rate, schedule
        self.network = Network(self.front_end.bins, width, layers, cycle)
        self.averaged = AveragedModel(self.network, multi_avg_fn=get_ema_multi_avg_fn(average)).requires_grad_(False)

    @property
    def name(self) -> str:
        return NAME

    @property
    def needs(self) -> Needs:
        return Needs("clips", SAMPLE_RATE)

    def losses(self, batch: Clips) -> dict[str, Tensor]:
        audio = at_random_peaks(batch.audio, self.least_peak) if self.training else batch.audio
        spectrogram = self.front_end(audio)
        if self.training:
            self.moments.observe(spectrogram)
        start = max(audio.shape[1] - self.crop, 0) // 2
        places = torch.arange(start, min(start + self.crop, audio.shape[1]), device=audio.device)
        places = places.flip(0) if self.reverse else places
        frame_of = nearest_frames(places).clamp_max(spectrogram.shape[-1] - 1) - start // HOP
        frames = self._centred(spectrogram)[..., start // HOP :][..., : self.crop // HOP + 3].mT
        levels = levels_of(audio[:, places])
        logits = (self.network if self.training else self.averaged)(levels, frames, frame_of)
        return {"cross_entropy": cross_entropy(logits.flatten(0, 1), levels.flatten())}

    @torch.no_grad()
    def vocode(self, spectrogram: Tensor, samples: int, beams: int = 1, seed: int = 0) -> Tensor:
        """(clips, samples) from (clips, bins, 1 + samples // 256), as `front_end` gives them."""
        check_beams(beams)
        assert isinstance(self.averaged.module, Network)
        wanted = self._centred(torch.cat([spectrogram, spectrogram[..., -1:]], dim=-1))
        sampler = sampler_for(self.averaged.module)
        search = Search(sampler, wanted, lambda sound: self._centred(self.front_end(sound)), self.reverse, seed)
        return search.run(beams)[:, :samples]

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return adam(self, self.learning_rate, self.schedule)

    def optimizer_step(self, *arguments: Any, **options: Any) -> None:
        """The average moves here, and not at the batch's end, by when a checkpoint may have been written."""
        super().optimizer_step(*arguments, **options)
        self.averaged.update_parameters(self.network)

    def _centred(self, spectrogram: Tensor) -> Tensor:
        """The paper adds 2, which is about minus the mean of its data."""
        return spectrogram - self.moments.mean


def check_beams(beams: int) -> None:
    if not 1 <= beams <= MOST_BEAMS:
        raise UserError(f"--beams is {beams}. Give a number from 1 to {MOST_BEAMS}; the paper has 8.")
