"""The vector-quantised timbre auto-encoder."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from timbrekit.batches import Clips
from timbrekit.curves import Curves
from timbrekit.errors import UserError
from timbrekit.spectra import as_tensor
from zoo.layers.optimization import OptimizerName, Schedule, scheduled
from zoo.layers.pitch_range import Register
from zoo.layers.quantiser import Quantised, Quantiser
from zoo.layers.spectral_loss import spectral_loss
from zoo.method import Method, Request
from zoo.vq_timbre import network
from zoo.vq_timbre.card import CARD
from zoo.vq_timbre.descriptors import Table, measure
from zoo.vq_timbre.network import FilterDecoder, FrameEncoder, gain_head
from zoo.vq_timbre.perceptual import DeepFeatures

log = logging.getLogger(__name__)
_NO_CODES = "these weights are of the ablation without a codebook. Use weights trained with quantise: true."
_COMMON = 0.15  # minimum usage, as a fraction of the mean. Rarer codes are mostly transitions between notes
# The paper's network starts with closed filters and the gain that one partial needs. From open filters, the quickest
# way to lower its loss is a gain of 0, and it never recovers from that silence.
_CLOSED_START, _LOUD_START = -7.5, 12.0


@dataclass(frozen=True)
class Encoding:
    """The decoder's input for each frame. The ablation without a quantiser has neither `codes` nor `gains`."""

    vectors: Tensor
    codes: Quantised | None
    gains: Tensor | None


class VQTimbre(Method):
    """The VQ timbre auto-encoder (Bitton et al., 2020): each frame's code decodes to a filter on noise.

    The defaults are the paper's size and recipe.

    Args:
        channels: Number of output channels of each of the encoder's strided convolutions.
        codes: Number of vectors in the codebook.
        code_size: Dimension of the latent space, and so of each codebook vector.
        restart_after: Number of training batches after which an unused code is reset to an encoder output, to prevent
            codebook collapse. 0 never resets a code.
        quantise: Whether to quantise the latents. False gives the paper's ablation, with no quantiser and no gain head.
        ablation_gain: Constant gain of the ablation, in place of the gain head's. A filter passes at most ln 2 of the
            noise, so with 1 a single partial stays far under the level of the training clips.
        width: Number of units in the decoder's hidden layers and GRU.
        depth: Number of hidden linear layers before the decoder's GRU, and again after it.
        windows: FFT sizes of the multi-resolution spectral loss, in samples.
        commitment: Weight of the commitment loss, which pulls the encoder's outputs towards their codes.
        perceptual_file: Path to the weights of the perceptual loss's deep-feature network, as safetensors or a torch
            state dict. None trains without the perceptual loss.
        perceptual_weight: Weight of the perceptual loss. It has no effect without `perceptual_file`.
        learning_rate: Learning rate of the optimiser, or its peak with the `one_cycle` schedule.
        schedule: Learning-rate schedule. `constant` keeps `learning_rate` throughout. `one_cycle` warms up to it over
            the first twentieth of the run, then decays along a cosine to almost zero.
        optimizer: The optimiser: `adam`, as in the paper, or `muon`, which learns more in a short run.
    """

    card = CARD
    frame_size, filter_size = network.WINDOW, 2 * network.BINS  # a filter scales the real and imaginary parts apart
    codes_from_data = False

    def __init__(
        self,
        channels: Sequence[int] = (32, 64, 96, 128, 160, 192, 256),
        codes: int = 1024,
        code_size: int = 128,
        restart_after: int = 0,
        quantise: bool = True,
        ablation_gain: float = 12.0,
        width: int = 768,
        depth: int = 4,
        windows: Sequence[int] = (128, 256, 512, 1024, 2048),
        commitment: float = 0.25,
        perceptual_file: str | None = None,
        perceptual_weight: float = 0.2,
        learning_rate: float = 2e-4,
        schedule: Schedule = "constant",
        optimizer: OptimizerName = "adam",
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.windows, self.commitment = windows, commitment
        self.perceptual_file, self.perceptual_weight = perceptual_file, perceptual_weight
        self._tables: dict[tuple[str, int], Table] = {}
        self.encoder = FrameEncoder(self.frame_size, channels)
        self.latent_head = nn.Linear(self.encoder.size, code_size)
        self.quantiser = Quantiser(codes, code_size, restart_after, self.codes_from_data) if quantise else None
        self.gain_head = gain_head(self.encoder.size, code_size) if quantise else None
        self.make_decoder(code_size, width, depth)
        self.pitch_range = Register()  # only the adaptation fills it, but every file of weights holds one

    def make_decoder(self, code_size: int, width: int, depth: int) -> None:
        self.decoder = FilterDecoder(code_size, width, depth, self.filter_size)
        nn.init.constant_(self.decoder.head.bias, _CLOSED_START)
        if self.gain_head is not None:
            nn.init.constant_(self.gain_head.get_parameter("2.bias"), _LOUD_START)

    @cached_property
    def deep_features(self) -> DeepFeatures | None:
        return None if self.perceptual_file is None else DeepFeatures(Path(self.perceptual_file).expanduser())

    def setup(self, stage: str) -> None:
        if stage == "fit" and self.deep_features is None and self.trainer.is_global_zero:
            log.info("training without the perceptual loss: --model.perceptual_file names its weights")

    def encode(self, audio: Tensor, octave: int = 0) -> Encoding:
        """Encode `audio`, shaped (batch, samples) at 22,050 Hz, transposed by `octave` octaves."""
        return self.encode_frames(network.waveform_frames(audio, octave))

    def encode_frames(self, frames: Tensor) -> Encoding:
        features = self.encoder(frames)
        latents = self.latent_head(features)
        if self.quantiser is None or self.gain_head is None:
            return Encoding(latents, None, None)
        codes = self.quantiser(latents)
        return Encoding(codes.vectors, codes, self.gain_head(features).float())

    def synthesize(self, vectors: Tensor, gains: Tensor | None, samples: int) -> Tensor:
        return self.filter_noise(self.decoder(vectors), gains, samples)

    def filter_noise(self, filters: Tensor, gains: Tensor | None, samples: int) -> Tensor:
        same_noise = None if self.training else torch.Generator().manual_seed(0)
        if self.quantiser is None:
            filters = filters * self.hparams["ablation_gain"]
        return network.shape_noise(filters if gains is None else gains * filters, samples, same_noise)

    def losses(self, batch: Clips) -> dict[str, Tensor]:
        encoding = self.encode(batch.audio)
        rebuilt = self.synthesize(encoding.vectors, encoding.gains, batch.audio.shape[-1])
        terms = {"spectral": self.spectral_loss(rebuilt, batch.audio)}
        if self.deep_features is not None:
            terms["perceptual"] = self.perceptual_weight * self.deep_features.distance(rebuilt, batch.audio)
        if self.quantiser is not None and encoding.codes is not None:
            self.log_metrics(self.quantiser.metrics(encoding.codes.indices))
            terms["codebook"] = encoding.codes.codebook_loss
            terms["commitment"] = self.commitment * encoding.codes.commitment_loss
        return terms

    def spectral_loss(self, rebuilt: Tensor, audio: Tensor) -> Tensor:
        """The L1 distance between magnitudes, summed over each frame's bins and over the FFT sizes."""
        losses = [(size // 2 + 1) * spectral_loss(rebuilt, audio, [size], log_weight=0.0) for size in self.windows]
        return torch.stack(losses).sum()

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return scheduled(self, self.hparams["optimizer"], self.hparams["learning_rate"], self.hparams["schedule"])

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        return {"octave": 0 if request.octave == "auto" else request.octave}

    def transfer(self, content: Tensor, reference: Tensor | None = None, octave: int = 0) -> Tensor:
        encoding = self.encode(content[None], octave)
        return self.synthesize(encoding.vectors, encoding.gains, len(content))[0]

    def codes_of(self, content: Tensor, reference: Tensor | None) -> dict[str, Tensor]:
        encoding = self.encode(content[None])
        if encoding.codes is None or encoding.gains is None:
            raise UserError(_NO_CODES)
        codes = encoding.codes.indices[0]
        times = torch.arange(len(codes)) * network.HOP / network.SAMPLE_RATE
        return {"times": times, "codes": codes, "gains": encoding.gains[0, :, 0]}

    def play_codes(self, codes: Tensor, samples: int, gains: Tensor | None = None) -> Tensor:
        """Synthesise (batch, samples) of audio from `codes` and optional `gains`, each (batch, 1 + samples // 512)."""
        return self.synthesize(self.codebook.vectors_of(codes), None if gains is None else gains[..., None], samples)

    def play_sustained(self, codes: Tensor, samples: int, gains: Tensor | None = None) -> Tensor:
        """How descriptor-driven synthesis turns its codes into audio. The paper decodes them like any others."""
        return self.play_codes(codes, samples, gains)

    @torch.no_grad()
    def table(self, quality: str) -> Table:
        """The `centroid`, `bandwidth` or `f0` of the codes that training used most."""
        key = (quality, self.batches_seen)
        if key not in self._tables:
            if not self.codebook.in_use.any():
                raise UserError("these weights have used no code yet. Train them first.")
            usage, codes = self.codebook.usage.sort(descending=True, stable=True)
            self._tables[key] = measure(quality, codes[usage >= _COMMON * usage.mean()], self.play_sustained)
        return self._tables[key]

    def reach(self, quality: str) -> tuple[float, float]:
        return tuple(self.table(quality).hz[[0, -1]].tolist())

    def perform(self, curves: Curves, samples: int, request: Request) -> Tensor:
        table = self.table(curves.quality)
        hz, decibels = curves.at(np.arange(0, samples + 1, network.HOP) / network.SAMPLE_RATE)
        rows = table.nearest(hz)
        gains = as_tensor(10 ** ((decibels - table.loudness_db[rows]) / 20)).to(self.device)
        return self.play_sustained(torch.tensor(table.codes[rows], device=self.device)[None], samples, gains[None])[0]

    @property
    def codebook(self) -> Quantiser:
        if self.quantiser is None:
            raise UserError(_NO_CODES)
        return self.quantiser
