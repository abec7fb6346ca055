"""Timbre-Painting's training, scale by scale, and its synthesis."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
import torch
from lightning.pytorch.core.optimizer import LightningOptimizer
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from timbrekit.batches import Clips
from timbrekit.curves import Curves
from timbrekit.errors import UserError
from timbrekit.pitch import PitchCurve
from timbrekit.pitch.conditioning import loudness_of
from timbrekit.spectra import as_tensor
from zoo.bases.pitch_driven import PitchDriven
from zoo.layers.adversarial import descend, frozen, least_squares
from zoo.layers.spectral_loss import FFT_SIZES, spectral_loss
from zoo.loading import resolve_method
from zoo.method import Request
from zoo.timbre_painting.card import CARD
from zoo.timbre_painting.conditioning import Moments, from_audio, from_curve, moments_of
from zoo.timbre_painting.excitation import voiced_frames
from zoo.timbre_painting.network import Discriminator
from zoo.timbre_painting.painter import Controls, Painter
from zoo.timbre_painting.perceptual import crepe_distance
from zoo.timbre_painting.scales import RATES, TOP, rescale, whole_blocks
from zoo.timbre_painting.schedule import Decay, Place

log = logging.getLogger(__name__)


class TimbrePainting(PitchDriven):
    """Four generators, trained one after the other in one run. The defaults are the published size and recipe.

    Args:
        width: Channels between a generator's residual layers.
        conditioning: Channels that the loudness is encoded into.
        layers: Residual layers in a generator.
        cycle: Their dilation doubles, and starts again after this many.
        critic_width: Channels in a discriminator.
        critic_layers: Its layers.
        hop: Samples between the frames of f0, a multiple of 8.
        crepe: The size of the pitch tracker.
        crepe_hop: Samples between the tracker's frames.
        loudness: `mean_bin` is the paper's, measured at each scale and standardised. `power` is one curve for all.
        follow_loudness: Scale the output by the input's loudness, so that rests are silent by construction.
            Needs `loudness: power`.
        voicing_mask: In a transfer, silence the sine where the tracker is unsure.
        pitch_waves: Sine and cosine pairs that describe the pitch beside the loudness, or 0 for no pitch there.
        overtones: Each generator also gets the sine, its harmonics in that scale's new band, and noise.
        residual: A generator adds to its input, instead of replacing it.
        sharp_resampling: Longer filters between the scales, which leave no mirror images.
        steps: For each scale, from the coarsest. The run ends after their sum, unless `max_steps` is given.
        clips: For each scale, how many of a batch's clips it uses.
        windows: The spectral loss's FFT sizes.
        log_floor: Added to magnitudes before the loss takes their logarithm.
        adversarial_weight: Of that loss, or 0 to train no discriminator.
        adversarial_from: The share of a scale's steps after which its discriminator joins.
        perceptual_weight: Of the CREPE loss.
        perceptual_hop: Samples between that loss's frames.
        learning_rate: Adam's, for the generators.
        critic_rate: For the discriminators.
        momentum: Adam's first beta.
        decay: In each scale the rates `halve` half way, or warm up and later fall in a `linear` way.
        clip: The largest norm of a gradient, or 0 for any.
        start_from: Exported weights, or a shipped target's name. Each scale then starts from that model's same scale.
    """

    card = CARD
    reached: Tensor

    def __init__(
        self,
        width: int = 64,
        conditioning: int = 80,
        layers: int = 30,
        cycle: int = 10,
        critic_width: int = 64,
        critic_layers: int = 10,
        hop: int = 32,
        crepe: Literal["tiny", "full"] = "full",
        crepe_hop: int = 160,
        loudness: Literal["power", "mean_bin"] = "mean_bin",
        follow_loudness: bool = False,
        voicing_mask: bool = True,
        pitch_waves: int = 0,
        overtones: bool = False,
        residual: bool = False,
        sharp_resampling: bool = False,
        steps: Sequence[int] = (120_000, 120_000, 120_000, 120_000),
        clips: Sequence[int] = (32, 16, 8, 4),
        windows: Sequence[int] = FFT_SIZES,
        log_floor: float = 1e-5,
        adversarial_weight: float = 1.0,
        adversarial_from: float = 0.25,
        perceptual_weight: float = 1.0,
        perceptual_hop: int = 160,
        learning_rate: float = 5e-4,
        critic_rate: float = 1e-4,
        momentum: float = 0.5,
        decay: Decay = "halve",
        clip: float = 0.0,
        start_from: str | None = None,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.set_conditioning(hop, crepe, crepe_hop, loudness, follow_loudness)
        if len(steps) != len(RATES) or len(clips) != len(RATES) or min(*steps, *clips) < 1 or hop < 8 or hop % 8:
            raise UserError("steps and clips each need four numbers from 1 up, and hop must be a multiple of 8.")
        self.automatic_optimization = False
        self.painter = Painter(
            hop, width, conditioning, layers, cycle, pitch_waves, overtones, residual, follow_loudness, sharp_resampling
        )
        self.critics = nn.ModuleList(Discriminator(critic_width, critic_layers) for _ in RATES)
        self.register_buffer("reached", torch.tensor(0))  # the finest scale that has had any training

    def configure_optimizers(self) -> OptimizerLRScheduler:
        """Adam keeps no state for weights that have had no gradient, so each scale's optimisers start afresh."""
        betas = (self.hparams["momentum"], 0.999)
        return [torch.optim.Adam(part.parameters(), betas=betas) for part in (self.painter, self.critics)]

    def on_fit_start(self) -> None:
        if self.trainer.max_steps == -1:
            self.trainer.fit_loop.epoch_loop.max_steps = sum(self.hparams["steps"])
        if self.hparams["start_from"] and not self.batches_seen:
            self._take_weights(self.hparams["start_from"])

    def training_step(self, batch: Clips, batch_idx: int = 0) -> Tensor:
        settings, place = self.hparams, Place.after(self.batches_seen - 1, self.hparams["steps"])
        if place.scale and not place.done and not settings["start_from"]:
            for networks in (self.painter.generators, self.critics):
                networks[place.scale].load_state_dict(networks[place.scale - 1].state_dict())
        self.reached.fill_(place.scale)
        painters, critics = cast(list[LightningOptimizer], self.optimizers())
        factor = place.rate_factor(settings["decay"])
        made, wanted = self._attempt(batch, place.scale)
        terms = self._distances(made, wanted, place.scale)
        if settings["adversarial_weight"] and place.share >= settings["adversarial_from"]:
            critic = self.critics[place.scale]
            mistakes = least_squares(critic(wanted), 1) + least_squares(critic(made.detach()), 0)
            descend(self, critics, mistakes, factor * settings["critic_rate"], counted=False)
            self.log_metrics({"critic": mistakes})
            with frozen(critic):
                terms["adversarial"] = settings["adversarial_weight"] * least_squares(critic(made), 1)
        total = torch.stack(list(terms.values())).sum()
        descend(self, painters, total, factor * settings["learning_rate"], counted=True)
        self.log_metrics({"loss": total, "scale": self.reached.float(), **terms})
        return total.detach()

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self.hparams["clip"]:
            nn.utils.clip_grad_norm_(optimizer.param_groups[0]["params"], self.hparams["clip"])

    def losses(self, batch: Clips) -> dict[str, Tensor]:
        """The terms that need no discriminator, at the scale in training."""
        return self._distances(*self._attempt(batch, int(self.reached)), int(self.reached))

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        moments = moments_of(content[None], self.painter.sharp) if self._by_scale else None
        return super().plan(content, reference, request) | {"scale": request.scale, "moments": moments}

    def transfer(
        self,
        content: Tensor,
        reference: Tensor | None = None,
        octave: int = 0,
        curve: PitchCurve | None = None,
        scale: int | None = None,
        moments: Moments | None = None,
    ) -> Tensor:
        curve, f0_hz = self.follow(content, octave, curve)
        controls = self._controls(f0_hz[None], loudness_of(content, self.needs)[None], content[None], moments)
        self._warn_if_too_high(curve.hz[curve.voiced] * 2.0**octave, scale)
        if self.hparams["voicing_mask"] and curve.confidence is not None:
            times = np.arange(len(f0_hz)) * self.painter.hop / RATES[TOP]
            voiced = np.interp(times, curve.times, voiced_frames(curve.confidence))
            controls = replace(controls, voiced=as_tensor(voiced).to(f0_hz.device)[None])
        return self._play(controls, len(content), scale)[0]

    def perform(self, curves: Curves, samples: int, request: Request) -> Tensor:
        f0_hz, guide = self.guide(curves, samples)
        controls = self._controls(f0_hz[None], loudness_of(guide, self.needs)[None], guide[None])
        self._warn_if_too_high(curves.hz[curves.hz > 0], request.scale)
        return self._play(controls, samples, request.scale)[0]

    def synthesize(self, f0_hz: Tensor, loudness_db: Tensor, samples: int) -> Tensor:
        conditioning = from_curve(loudness_db, self.painter.hop, whole_blocks(samples), self._by_scale)
        return self._play(Controls(whole_blocks(samples), f0_hz, loudness_db, conditioning), samples, None)

    @property
    def _by_scale(self) -> bool:
        return self.needs.loudness == "mean_bin"

    def _controls(self, f0_hz: Tensor, loudness_db: Tensor, audio: Tensor, moments: Moments | None = None) -> Controls:
        samples = whole_blocks(audio.shape[-1])
        if self._by_scale:
            return Controls(samples, f0_hz, loudness_db, from_audio(audio, self.painter.sharp, moments))
        return Controls(samples, f0_hz, loudness_db, from_curve(loudness_db, self.painter.hop, samples, False))

    def _play(self, controls: Controls, samples: int, rate: int | None) -> Tensor:
        """At 16 kHz, whichever scale it stops at."""
        scale = int(self.reached) if rate is None else RATES.index(rate)
        if scale > self.reached:
            raise UserError(f"these weights were trained up to {RATES[int(self.reached)]} Hz only. Leave out --scale.")
        return rescale(self.painter(controls, scale), scale, TOP, self.painter.sharp)[:, :samples]

    def _warn_if_too_high(self, f0_hz: np.ndarray, rate: int | None) -> None:
        highest = ((rate or RATES[TOP]) if self.painter.overtones else RATES[0]) / 2
        if len(f0_hz) and np.quantile(f0_hz, 0.98) >= highest:
            log.warning("notes from %.0f Hz up are lost with the sine that carries them. Try an octave lower.", highest)

    def _attempt(self, batch: Clips, scale: int) -> tuple[Tensor, Tensor]:
        """What that scale makes of the batch's curves, and what it should."""
        assert batch.f0_hz is not None and batch.loudness_db is not None
        if self.training:
            self.pitch_range.observe(batch.f0_hz)
        used = slice(self.hparams["clips"][scale])
        wanted = rescale(batch.audio[used], TOP, scale, self.painter.sharp)
        made = self.painter(self._controls(batch.f0_hz[used], batch.loudness_db[used], batch.audio[used]), scale)
        return made[:, : wanted.shape[-1]], wanted

    def _distances(self, made: Tensor, wanted: Tensor, scale: int) -> dict[str, Tensor]:
        settings = self.hparams
        spectral = spectral_loss(made, wanted, settings["windows"], settings["log_floor"], relative=True)
        terms = {"spectral": spectral / len(settings["windows"])}
        if settings["perceptual_weight"]:
            made, wanted = (rescale(audio, scale, TOP, self.painter.sharp) for audio in (made, wanted))
            distance = crepe_distance(made, wanted, settings["perceptual_hop"])
            terms["perceptual"] = settings["perceptual_weight"] * distance
        return terms

    def _take_weights(self, source: str) -> None:
        path = Path(source).expanduser()
        donor = (
            resolve_method(self.name, path).load()
            if path.suffix or path.exists()
            else resolve_method(self.name).load(source)
        )
        try:
            for part in ("painter", "critics"):
                self.get_submodule(part).load_state_dict(donor.get_submodule(part).state_dict())
        except RuntimeError as error:
            raise UserError(f"start_from: {source} is a model of another size. Use its config.") from error
