"""Hierarchical Timbre-Painting: its training, scale by scale, and its synthesis."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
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
from timbrekit.pitch.crepe import Capacity
from timbrekit.spectra import as_tensor
from zoo.bases.pitch_driven import PitchDriven
from zoo.layers.optimization import OptimizerName, descend, frozen, least_squares, optimizer_for
from zoo.layers.spectral_loss import FFT_SIZES, spectral_loss
from zoo.method import Request
from zoo.timbre_painting.card import CARD
from zoo.timbre_painting.network import Controls, Discriminator, Painter, crepe_distance
from zoo.timbre_painting.signals import (
    RATES,
    TOP,
    Moments,
    from_audio,
    from_curve,
    moments_of,
    rescale,
    voiced_frames,
    whole_blocks,
)

Decay = Literal["halve", "linear"]
_WARM_UP = 0.03
log = logging.getLogger(__name__)


# A run's progress through its four stages. It depends on the batch count alone, so a run can resume at any step.


@dataclass(frozen=True)
class Place:
    """The `scale` being trained, with the number of its steps `done` before this one and its total, `of`."""

    scale: int
    done: int
    of: int

    @classmethod
    def after(cls, batches: int, steps: Sequence[int]) -> "Place":
        """The position after `batches` batches. Past the sum of `steps`, training stays at the last scale."""
        scale = 0
        while scale < len(steps) - 1 and batches >= steps[scale]:
            batches, scale = batches - steps[scale], scale + 1
        return cls(scale, batches, steps[scale])

    @property
    def share(self) -> float:
        return self.done / self.of

    def rate_factor(self, decay: Decay) -> float:
        if decay == "halve":
            return 1.0 if self.share < 0.5 else 0.5
        return min((self.done + 1) / (_WARM_UP * self.of), 1, max(1.5 * (1 - self.share), 0.02))


class TimbrePainting(PitchDriven):
    """Hierarchical Timbre-Painting (Michelashvili and Wolf, 2020): four generators refine a sine from 2 to 16 kHz.

    The defaults are the paper's size and recipe. One run trains the scales one after the other.

    Args:
        width: Number of residual and skip channels in each generator.
        conditioning: Number of channels into which each generator encodes its conditioning.
        layers: Number of residual layers in each generator.
        cycle: Number of layers in a generator's dilation cycle. The dilation doubles at each layer, then restarts at 1.
        critic_width: Number of channels in each discriminator.
        critic_layers: Number of convolutional layers in each discriminator.
        crepe: Size of the CREPE pitch tracker: `full`, or the faster `tiny`.
        steps: Number of training steps at each of the four scales (2, 4, 8 and 16 kHz). The run ends after their sum,
            unless `trainer.max_steps` is given.
        clips: Batch size at each of the four scales (2, 4, 8 and 16 kHz): the most clips taken from each batch.
        adversarial_weight: Weight of the adversarial loss. 0 trains no discriminator.
        perceptual_weight: Weight of the perceptual loss, an L1 distance between CREPE activations. 0 turns it off.
        perceptual_frames: Number of a batch's frames, drawn at random, on which a training step estimates the
            perceptual loss. None uses all of them.
        learning_rate: Peak learning rate of the generators' optimiser.
        critic_rate: Peak learning rate of the discriminators' Adam optimiser.
        momentum: First-moment decay (beta1) of both Adam optimisers.
        decay: Learning-rate schedule within each scale. `halve` halves the rates half way through; `linear` warms them
            up, holds them until a third of the steps are done, and then lowers them linearly.
        clip: Largest gradient norm, above which gradients are scaled down. 0 turns gradient clipping off.
        optimizer: The generators' optimiser: `adam`, as in the paper, or `muon`, which learns more in a short run.
    """

    card = CARD
    training_only = ("critics",)
    reached: Tensor
    hop, crepe_hop, perceptual_hop = 32, 160, 160  # in samples at 16 kHz
    windows: Sequence[int] = FFT_SIZES
    log_floor = 1e-5
    adversarial_from = 0.25  # the fraction of each scale's steps after which its discriminator joins
    voicing_mask = True
    centred_loudness = False  # in the authors' code, a window starts at the samples that it conditions

    def __init__(
        self,
        width: int = 64,
        conditioning: int = 80,
        layers: int = 30,
        cycle: int = 10,
        critic_width: int = 64,
        critic_layers: int = 10,
        crepe: Capacity = "full",
        steps: Sequence[int] = (120_000, 120_000, 120_000, 120_000),
        clips: Sequence[int] = (32, 16, 8, 4),
        adversarial_weight: float = 1.0,
        perceptual_weight: float = 1.0,
        perceptual_frames: int | None = None,
        learning_rate: float = 5e-4,
        critic_rate: float = 1e-4,
        momentum: float = 0.5,
        decay: Decay = "halve",
        clip: float = 0.0,
        optimizer: OptimizerName = "adam",
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        if len(steps) != len(RATES) or len(clips) != len(RATES) or min(*steps, *clips) < 1:
            raise UserError("steps and clips each need four numbers from 1 up.")
        if min(cycle, 1 if perceptual_frames is None else perceptual_frames) < 1:
            raise UserError("cycle and perceptual_frames must be 1 or more.")
        self.set_conditioning(self.hop, crepe, self.crepe_hop)
        self.automatic_optimization = False
        self.painter = self.make_painter(width, conditioning, layers, cycle)
        self.critics = nn.ModuleList(Discriminator(critic_width, critic_layers) for _ in RATES)
        self.register_buffer("reached", torch.tensor(0))  # the finest scale that has had any training

    def make_painter(self, width: int, conditioning: int, layers: int, cycle: int) -> Painter:
        return Painter(self.hop, width, conditioning, layers, cycle)

    def training_step(self, batch: Clips, batch_idx: int = 0) -> Tensor:
        settings, place = self.hparams, Place.after(self.batches_seen - 1, self.hparams["steps"])
        if place.scale and not place.done and not self.started_from:  # each scale starts from the one below
            for networks in (self.painter.generators, self.critics):
                networks[place.scale].load_state_dict(networks[place.scale - 1].state_dict())
        self.reached.clamp_(min=place.scale)
        opt_g, opt_d = cast(list[LightningOptimizer], self.optimizers())
        factor = place.rate_factor(settings["decay"])
        output, target = self.reconstruct(batch, place.scale)
        terms = self.reconstruction_losses(output, target, place.scale)
        if settings["adversarial_weight"] and place.share >= self.adversarial_from:
            critic = self.critics[place.scale]
            critic_loss = least_squares(critic(target), 1) + least_squares(critic(output.detach()), 0)
            descend(self, opt_d, critic_loss, factor * settings["critic_rate"], counted=False)
            self.log_metrics({"critic": critic_loss})
            with frozen(critic):
                terms["adversarial"] = settings["adversarial_weight"] * least_squares(critic(output), 1)
        total = torch.stack(list(terms.values())).sum()
        descend(self, opt_g, total, factor * settings["learning_rate"], counted=True)
        self.log_metrics({"loss": total, "scale": total.new_full((), place.scale), **terms})
        return total.detach()

    def losses(self, batch: Clips) -> dict[str, Tensor]:
        """The loss terms that need no discriminator, at the finest scale that has had any training."""
        return self.reconstruction_losses(*self.reconstruct(batch, int(self.reached)), int(self.reached))

    def reconstruct(self, batch: Clips, scale: int) -> tuple[Tensor, Tensor]:
        """A scale's output for the batch's f0 and loudness, and its target: the batch's audio at that scale's rate."""
        assert batch.f0_hz is not None and batch.loudness_db is not None
        if self.training:
            self.pitch_range.observe(batch.f0_hz)
        used = slice(self.hparams["clips"][scale])
        target = rescale(batch.audio[used], TOP, scale, self.painter.sharp)
        output = self.painter(self.controls(batch.f0_hz[used], batch.loudness_db[used], batch.audio[used]), scale)
        return output[:, : target.shape[-1]], target

    def reconstruction_losses(self, output: Tensor, target: Tensor, scale: int) -> dict[str, Tensor]:
        settings = self.hparams
        spectral = spectral_loss(output, target, self.windows, self.log_floor, relative=True)
        terms = {"spectral": spectral / len(self.windows)}
        if settings["perceptual_weight"]:
            output, target = (rescale(audio, scale, TOP, self.painter.sharp) for audio in (output, target))
            drawn = settings["perceptual_frames"] if self.training else None
            distance = crepe_distance(output, target, self.perceptual_hop, drawn)
            terms["perceptual"] = settings["perceptual_weight"] * distance
        return terms

    def configure_optimizers(self) -> OptimizerLRScheduler:
        """An optimiser keeps no state for weights that have had no gradient, so each scale starts afresh."""
        betas = (self.hparams["momentum"], 0.999)
        generators = optimizer_for(self.painter, self.hparams["optimizer"], betas=betas)
        return [generators, optimizer_for(self.critics, "adam", betas=betas)]

    def on_fit_start(self) -> None:
        if self.trainer.max_steps == -1:
            self.trainer.fit_loop.epoch_loop.max_steps = sum(self.hparams["steps"])
        if self.started_from and self.trainer.max_steps <= sum(self.hparams["steps"][:-1]):
            log.warning(
                "the run ends before its last scale, which keeps the first instrument's sound. For a shorter run, "
                "leave out --trainer.max_steps and lower the four numbers of --model.steps."
            )

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self.hparams["clip"]:
            nn.utils.clip_grad_norm_(optimizer.param_groups[0]["params"], self.hparams["clip"])

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        warn = cache(log.warning)  # once for the input, however many of its chunks have cause
        shared = {"scale": request.scale, "moments": self.loudness_moments(content), "warn": warn}
        return super().plan(content, reference, request) | shared

    def transfer(
        self,
        content: Tensor,
        reference: Tensor | None = None,
        octave: int = 0,
        curve: PitchCurve | None = None,
        scale: int | None = None,
        moments: Moments | None = None,
        warn: Callable[[str], None] = log.warning,
    ) -> Tensor:
        curve, f0_hz = self.follow(content, octave, curve)
        loudness_db = self.loudness(content, f0_hz / 2.0**octave)
        controls = self.controls(f0_hz[None], loudness_db[None], content[None], moments)
        self._warn_if_too_high(curve.hz[curve.voiced] * 2.0**octave, scale, warn)
        if self.voicing_mask and curve.confidence is not None:
            times = np.arange(len(f0_hz)) * self.painter.hop / RATES[TOP]
            voiced = np.interp(times, curve.times, voiced_frames(curve.confidence))
            controls = replace(controls, voiced=as_tensor(voiced).to(f0_hz.device)[None])
        return self.finished(self._play(controls, len(content), scale)[0], curve)

    def perform(self, curves: Curves, samples: int, request: Request) -> Tensor:
        f0_hz, guide = self.guide(curves, samples)
        controls = self.controls(f0_hz[None], loudness_of(guide, self.needs, f0_hz)[None], guide[None])
        self._warn_if_too_high(curves.hz[curves.hz > 0], request.scale, log.warning)
        return self._play(controls, samples, request.scale)[0]

    def synthesize(self, f0_hz: Tensor, loudness_db: Tensor, samples: int) -> Tensor:
        length, by_scale = whole_blocks(samples), self.needs.loudness == "mean_bin"
        conditioning = from_curve(loudness_db, self.hop, length, by_scale, self.centred_loudness)
        return self._play(Controls(length, f0_hz, loudness_db, conditioning), samples, None)

    def loudness_moments(self, audio: Tensor) -> Moments | None:
        """What standardises each scale's loudness, over a whole input."""
        return moments_of(audio[None], self.painter.sharp, self.centred_loudness)

    def controls(self, f0_hz: Tensor, loudness_db: Tensor, audio: Tensor, moments: Moments | None = None) -> Controls:
        conditioning = from_audio(audio, self.painter.sharp, moments, self.centred_loudness)
        return Controls(whole_blocks(audio.shape[-1]), f0_hz, loudness_db, conditioning)

    def _play(self, controls: Controls, samples: int, rate: int | None) -> Tensor:
        """The output of the scale at `rate` (by default the finest trained one), resampled to 16 kHz."""
        scale = int(self.reached) if rate is None else RATES.index(rate)
        if scale > self.reached:
            raise UserError(f"these weights were trained up to {RATES[int(self.reached)]} Hz only. Leave out --scale.")
        return rescale(self.painter(controls, scale), scale, TOP, self.painter.sharp)[:, :samples]

    def _warn_if_too_high(self, f0_hz: np.ndarray, rate: int | None, warn: Callable[[str], None]) -> None:
        highest = self.painter.highest_hz(rate or RATES[TOP])
        if len(f0_hz) and np.quantile(f0_hz, 0.98) >= highest:
            warn(f"notes from {highest:.0f} Hz up are lost: the excitation cannot reach them. Try an octave lower.")
