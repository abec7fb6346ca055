"""The VQ timbre auto-encoder's training and synthesis."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from timbrekit.batches import Clips
from timbrekit.curves import Curves
from timbrekit.errors import UserError
from timbrekit.level import WORKING_RMS
from timbrekit.spectra import as_tensor
from zoo.layers.pitch_range import Register, survey
from zoo.layers.quantiser import Quantised, Quantiser
from zoo.layers.schedule import OptimizerName, Schedule, scheduled
from zoo.layers.spectral_loss import spectral_loss
from zoo.method import Method, Request
from zoo.vq_timbre import frames as framing
from zoo.vq_timbre.card import CARD
from zoo.vq_timbre.descriptors import Table, measure
from zoo.vq_timbre.network import FilterDecoder, FrameEncoder, gain_head
from zoo.vq_timbre.perceptual import DeepFeatures

log = logging.getLogger(__name__)
_NO_CODES = "these weights are of the ablation without a codebook. Use weights trained with quantise: true."
_COMMON = 0.15  # minimum usage, as a fraction of the mean. Rarer codes are mostly transitions between notes
_HELD, _ATTACK = 32, 4  # frames for which a code is sustained, and frames of its attack, which are dropped
_HEADROOM = 6.0  # a gain that lets a filter of one narrow peak reach the working level
_QUIET_START = -4.0  # the filter head's bias that makes up for that gain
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
    """A vector-quantised auto-encoder of one instrument's timbre, which synthesises by filtering noise.

    The defaults are the published size and recipe, but for those that `paper.yaml` sets.

    Args:
        front_end: The encoder's input for each frame. `waveform` is the windowed audio, as in the paper. `salience` is
            its pitch salience, which differs far less between instruments.
        channels: Number of output channels of each of the encoder's strided convolutions.
        codes: Number of vectors in the codebook.
        code_size: Dimension of the latent space, and so of each codebook vector.
        quantise: Whether to quantise the latents. False gives the paper's ablation, with no quantiser and no gain head.
        restart_after: Number of training batches after which an unused code is reset to an encoder output, to prevent
            codebook collapse. 0 never resets a code.
        width: Number of units in the decoder's hidden layers and GRU.
        depth: Number of hidden linear layers before the decoder's GRU, and again after it.
        tied_filter: Whether the noise filter has one value for each STFT bin. If false, it has separate values for the
            real and imaginary parts, as in the paper.
        colour_db: Standard deviation, in dB, of the random equalisation that augments the encoder's input in training.
            0 disables it. Any other value needs the `salience` front end.
        windows: FFT sizes of the multi-resolution spectral loss, in samples.
        log_weight: Weight of the spectral loss's log-magnitude term, relative to its linear term. 0 disables it.
        log_floor: Constant added to the STFT magnitudes before the logarithm in the spectral loss's log-magnitude term.
        commitment: Weight of the commitment loss, which pulls the encoder's outputs towards their codes.
        perceptual_file: Path to the weights of the perceptual loss's deep-feature network, as safetensors or a torch
            state dict. None trains without the perceptual loss.
        perceptual_weight: Weight of the perceptual loss. It has no effect without `perceptual_file`.
        learning_rate: Learning rate of the optimiser, or its peak with the `one_cycle` schedule.
        schedule: Learning-rate schedule. `constant` keeps `learning_rate` throughout. `one_cycle` warms up to it over
            the first twentieth of the run, then decays along a cosine to almost zero.
        codes_from_data: Whether the codebook starts from the encoder's outputs for the first batch. If false, the codes
            start small and random.
        auto_octave: Whether an octave of `auto` moves the tune into the register of the training data. If false, the
            input is encoded as it is, unless a number of octaves is given.
        hold_filters: Whether descriptor-driven synthesis gives each code its steady-state filter, which avoids an
            attack at each change of code. If false, it decodes the sequence of codes, as in the paper.
        optimizer: The optimiser: `adam`, as in the paper, or `muon`, which learns more in a short run.
        sum_bins: Whether the spectral loss sums over each frame's bins. If false, it averages over them, and its
            gradient is then far smaller than those of the perceptual and commitment losses.
        follow_tuning: Whether input in another tuning is resampled to A = 440 Hz, and the output back again.
        follow_dynamics: Whether each note of the output is brought to the level of the input's note.
        ablation_gain: Constant gain of the ablation, in place of the gain head's. A filter passes at most ln 2 of the
            noise, so with 1 a single partial stays far under the level of the training clips.
        middle_register: Whether `--octave auto` moves a tune into the middle 90 % of the training pitches. If false, it
            moves only a tune that lies outside 99 % of them.
        dull: Probability, from 0 to 1, that the encoder's input loses most of its overtones in training. Without that,
            a hum or a whistle may get the code of a note an octave or a twelfth lower.
    """

    card = CARD

    def __init__(
        self,
        front_end: Literal["waveform", "salience"] = "waveform",
        channels: Sequence[int] = (32, 64, 96, 128, 160, 192, 256),
        codes: int = 1024,
        code_size: int = 128,
        quantise: bool = True,
        restart_after: int = 0,
        width: int = 768,
        depth: int = 4,
        tied_filter: bool = False,
        colour_db: float = 0.0,
        windows: Sequence[int] = (128, 256, 512, 1024, 2048),
        log_weight: float = 0.0,
        log_floor: float = 0.01,
        commitment: float = 0.25,
        perceptual_file: str | None = None,
        perceptual_weight: float = 0.2,
        learning_rate: float = 2e-4,
        schedule: Schedule = "constant",
        codes_from_data: bool = True,
        auto_octave: bool = True,
        hold_filters: bool = True,
        optimizer: OptimizerName = "adam",
        sum_bins: bool = False,
        follow_tuning: bool = False,
        follow_dynamics: bool = False,
        ablation_gain: float = 1.0,
        middle_register: bool = False,
        dull: float = 0.0,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.follow_tuning, self.follow_dynamics = follow_tuning, follow_dynamics
        self.by_salience, self.colour_db = front_end == "salience", colour_db
        if colour_db and not self.by_salience:
            raise UserError("colour_db needs front_end: salience. Change one of them.")
        self.windows, self.log_weight, self.log_floor = windows, log_weight, log_floor
        self.commitment, self.learning_rate, self.schedule = commitment, learning_rate, schedule
        self.perceptual_file, self.perceptual_weight = perceptual_file, perceptual_weight
        self._tables: dict[tuple[str, int], Table] = {}
        self.encoder = FrameEncoder(framing.SALIENCE_POINTS if self.by_salience else framing.WINDOW, channels)
        self.latent_head = nn.Linear(self.encoder.size, code_size)
        self.quantiser = Quantiser(codes, code_size, restart_after, codes_from_data) if quantise else None
        self.gain_head = gain_head(self.encoder.size, code_size) if quantise else None
        # Salience carries no level, so without a gain head the level must enter the latent some other way.
        self.level_head = nn.Linear(1, code_size) if self.by_salience and not quantise else None
        self.decoder = FilterDecoder(code_size, width, depth, framing.BINS * (1 if tied_filter else 2))
        self.pitch_range = Register(middle_register)
        if self.by_salience:
            nn.init.constant_(self.decoder.head.bias, _QUIET_START)
        else:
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
        frames = framing.waveform_frames(audio)
        levels, colour_db = framing.frame_levels(frames), self.colour_db if self.training else 0.0
        frames = framing.waveform_frames(audio, octave) if octave else frames
        if self.training and self.hparams["dull"]:
            frames = framing.dulled(frames, self.hparams["dull"])
        features = self.encoder(framing.salience_frames(frames, colour_db) if self.by_salience else frames)
        latents = self.latent_head(features)
        if self.level_head is not None:
            latents = latents + self.level_head((levels / WORKING_RMS + 1e-4).log10())
        if self.quantiser is None or self.gain_head is None:
            return Encoding(latents, None, None)
        codes, gains = self.quantiser(latents), self.gain_head(features).float()
        return Encoding(codes.vectors, codes, gains * levels / WORKING_RMS if self.by_salience else gains)

    def synthesize(self, vectors: Tensor, gains: Tensor | None, samples: int) -> Tensor:
        return self._sound(self.decoder(vectors), gains, samples)

    def _sound(self, filters: Tensor, gains: Tensor | None, samples: int) -> Tensor:
        filters = filters * (_HEADROOM if self.by_salience else 1.0)
        same_noise = None if self.training else torch.Generator().manual_seed(0)
        if self.quantiser is None:
            filters = filters * self.hparams["ablation_gain"]
        return framing.shape_noise(filters if gains is None else gains * filters, samples, same_noise)

    def losses(self, batch: Clips) -> dict[str, Tensor]:
        if self.training and self.hparams["auto_octave"]:
            self.pitch_range.observe(framing.salient_hz(framing.waveform_frames(batch.audio)[:, ::8]))
        encoding = self.encode(batch.audio)
        rebuilt = self.synthesize(encoding.vectors, encoding.gains, batch.audio.shape[-1])
        terms = {"spectral": self._spectral_loss(rebuilt, batch.audio)}
        if self.deep_features is not None:
            terms["perceptual"] = self.perceptual_weight * self.deep_features.distance(rebuilt, batch.audio)
        if self.quantiser is not None and encoding.codes is not None:
            self.log_metrics(self.quantiser.metrics(encoding.codes.indices))
            terms["codebook"] = encoding.codes.codebook_loss
            terms["commitment"] = self.commitment * encoding.codes.commitment_loss
        return terms

    def _spectral_loss(self, rebuilt: Tensor, audio: Tensor) -> Tensor:
        weights = [size // 2 + 1 if self.hparams["sum_bins"] else 1 for size in self.windows]
        losses = [spectral_loss(rebuilt, audio, [size], self.log_floor, self.log_weight) for size in self.windows]
        return torch.stack([weight * loss for weight, loss in zip(weights, losses, strict=True)]).sum()

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        if request.octave == "auto" and not self.hparams["auto_octave"]:
            return {"octave": 0}
        if request.octave == "auto":
            surveyed = framing.waveform_frames(survey(content, framing.SAMPLE_RATE)[None])
            return {"octave": self.pitch_range.best_octave(framing.salient_hz(surveyed).cpu())}
        return {"octave": request.octave}

    def transfer(self, content: Tensor, reference: Tensor | None = None, octave: int = 0) -> Tensor:
        encoding = self.encode(content[None], octave)
        return self.synthesize(encoding.vectors, encoding.gains, len(content))[0]

    def codes_of(self, content: Tensor, reference: Tensor | None) -> dict[str, Tensor]:
        encoding = self.encode(content[None])
        if encoding.codes is None or encoding.gains is None:
            raise UserError(_NO_CODES)
        codes = encoding.codes.indices[0]
        times = torch.arange(len(codes)) * framing.HOP / framing.SAMPLE_RATE
        return {"times": times, "codes": codes, "gains": encoding.gains[0, :, 0]}

    def play_codes(self, codes: Tensor, samples: int, gains: Tensor | None = None) -> Tensor:
        """Synthesise (batch, samples) of audio from `codes` and optional `gains`, each (batch, 1 + samples // 512)."""
        return self.synthesize(self._codebook.vectors_of(codes), None if gains is None else gains[..., None], samples)

    def _play(self, codes: Tensor, samples: int, gains: Tensor | None = None) -> Tensor:
        """Like `play_codes`. With `hold_filters`, each code has its steady-state filter, whatever came before it.

        The decoder renders a change of code as an attack, which is brighter than either note.
        """
        if not self.hparams["hold_filters"]:
            return self.play_codes(codes, samples, gains)
        used, places = codes.unique(return_inverse=True)
        filters = self.decoder(self._codebook.vectors_of(used[:, None].expand(-1, _HELD)))[:, _ATTACK:].mean(1)
        return self._sound(filters[places], None if gains is None else gains[..., None], samples)

    @torch.no_grad()
    def table(self, quality: str) -> Table:
        """The `centroid`, `bandwidth` or `f0` of the codes that training used most."""
        key = (quality, self.batches_seen)
        if key not in self._tables:
            if not self._codebook.in_use.any():
                raise UserError("these weights have used no code yet. Train them first.")
            usage, codes = self._codebook.usage.sort(descending=True, stable=True)
            self._tables[key] = measure(quality, codes[usage >= _COMMON * usage.mean()], self._play)
        return self._tables[key]

    def reach(self, quality: str) -> tuple[float, float]:
        return tuple(self.table(quality).hz[[0, -1]].tolist())

    def perform(self, curves: Curves, samples: int, request: Request) -> Tensor:
        table = self.table(curves.quality)
        hz, decibels = curves.at(np.arange(0, samples + 1, framing.HOP) / framing.SAMPLE_RATE)
        rows = table.nearest(hz)
        gains = as_tensor(10 ** ((decibels - table.loudness_db[rows]) / 20)).to(self.device)
        return self._play(torch.tensor(table.codes[rows], device=self.device)[None], samples, gains[None])[0]

    @property
    def _codebook(self) -> Quantiser:
        if self.quantiser is None:
            raise UserError(_NO_CODES)
        return self.quantiser

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return scheduled(self, self.hparams["optimizer"], self.learning_rate, self.schedule)
