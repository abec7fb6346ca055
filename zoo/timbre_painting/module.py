"""Timbre-Painting's training, scale by scale, and its synthesis."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
import torch
from lightning.pytorch.core.optimizer import LightningOptimizer
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from checkpoints.weights import read_header
from timbrekit.batches import Clips
from timbrekit.curves import Curves
from timbrekit.errors import UserError
from timbrekit.hashing import file_digest
from timbrekit.pitch import PitchCurve
from timbrekit.pitch.conditioning import loudness_of
from timbrekit.spectra import as_tensor
from zoo.bases.pitch_driven import PitchDriven
from zoo.layers.adversarial import descend, frozen, least_squares
from zoo.layers.schedule import OptimizerName, optimizer_for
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
    """Four generators, trained one after the other in one run.

    The defaults are the published size and recipe, except for `centred_loudness`, which `paper.yaml` turns off.

    Args:
        width: Number of residual and skip channels in each generator.
        conditioning: Number of channels into which each generator encodes its conditioning (loudness, and any pitch).
        layers: Number of residual layers in each generator.
        cycle: Number of layers in a generator's dilation cycle. The dilation doubles at each layer, then restarts at 1.
        critic_width: Number of channels in each discriminator.
        critic_layers: Number of convolutional layers in each discriminator.
        hop: Hop between the frames of the f0 curve, in samples at 16 kHz. It must be a multiple of 8.
        crepe: Size of the CREPE pitch tracker: `full`, or the faster `tiny`.
        crepe_hop: Hop between the pitch tracker's frames, in samples at 16 kHz.
        loudness: Loudness measure that conditions the generators. `mean_bin` is the paper's: A-weighted dB averaged
            over the frequency bins, measured at each scale and standardised. `power` is one curve of A-weighted power
            for all scales.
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
        steps: Number of training steps at each of the four scales (2, 4, 8 and 16 kHz). The run ends after their sum,
            unless `trainer.max_steps` is given.
        clips: Batch size at each of the four scales (2, 4, 8 and 16 kHz): the most clips taken from each batch.
        windows: FFT sizes of the multi-resolution spectral loss, in samples at the rate of the scale being trained.
        log_floor: Constant added to the STFT magnitudes before the spectral loss takes their logarithm.
        adversarial_weight: Weight of the adversarial loss. 0 trains no discriminator.
        adversarial_from: Fraction of each scale's steps, from 0 to 1, after which adversarial training starts.
        perceptual_weight: Weight of the perceptual loss, an L1 distance between CREPE activations. 0 turns it off.
        perceptual_hop: Hop between the frames of the perceptual loss, in samples at 16 kHz.
        learning_rate: Peak learning rate of the generators' optimiser.
        critic_rate: Peak learning rate of the discriminators' Adam optimiser.
        momentum: First-moment decay (beta1) of both Adam optimisers.
        decay: Learning-rate schedule within each scale. `halve` halves the rates half way through; `linear` warms them
            up, holds them until a third of the steps are done, and then lowers them linearly.
        clip: Largest gradient norm, above which gradients are scaled down. 0 turns gradient clipping off.
        start_from: Model to fine-tune: a path to exported weights, or a shipped target's name. Each scale starts from
            that model's same scale. With None, the first scale starts at random and each other from the one below.
        centred_loudness: Whether each window of the `mean_bin` loudness is centred on the samples that it conditions.
            If false, loudness is measured as in the authors' code: with their resampling filter, and in windows that
            start at those samples, so that the curve is about 60 ms ahead of the audio.
        optimizer: The generators' optimiser: `adam`, as in the paper, or `muon`, which learns more in a short run.
        perceptual_frames: Number of a batch's frames, drawn at random, on which a training step estimates the
            perceptual loss. None uses all of them.
        refine_pitch: Whether CREPE's pitch is extended to the range from 21 Hz to 5.5 kHz and refined from the
            partials, and the `power` loudness of a low note is measured over three of its periods.
        mute_unpitched: Whether the output is silent where the input has no pitch, as in room noise and consonants.
        middle_register: Whether `--octave auto` moves a tune into the middle 90 % of the training pitches. If false, it
            moves only a tune that lies outside 99 % of them.
        softer_db: How many dB softer than its input the network plays in transfer, before it is turned up again. Every
            input is brought to one level, at which a model of close-miked notes sounds harsher than most players.
        follow_dynamics: Whether each note of the output is brought to the level of the input's note.
    """

    card = CARD
    training_only = ("critics",)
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
        centred_loudness: bool = True,
        optimizer: OptimizerName = "adam",
        perceptual_frames: int | None = None,
        refine_pitch: bool = False,
        mute_unpitched: bool = False,
        middle_register: bool = False,
        softer_db: float = 0.0,
        follow_dynamics: bool = False,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.pitch_range.middle, self.softer_db = middle_register, softer_db
        self.follow_dynamics = follow_dynamics
        self.set_conditioning(hop, crepe, crepe_hop, loudness, follow_loudness, refine_pitch, mute_unpitched)
        if len(steps) != len(RATES) or len(clips) != len(RATES) or min(*steps, *clips) < 1 or hop < 8 or hop % 8:
            raise UserError("steps and clips each need four numbers from 1 up, and hop must be a multiple of 8.")
        if min(cycle, 1 if perceptual_frames is None else perceptual_frames) < 1:
            raise UserError("cycle and perceptual_frames must be 1 or more.")
        self.automatic_optimization = False
        self._centred = centred_loudness or loudness != "mean_bin"
        self.painter = Painter(
            hop, width, conditioning, layers, cycle, pitch_waves, overtones, residual, follow_loudness, sharp_resampling
        )
        self.critics = nn.ModuleList(Discriminator(critic_width, critic_layers) for _ in RATES)
        self.register_buffer("reached", torch.tensor(0))  # the finest scale that has had any training

    def configure_optimizers(self) -> OptimizerLRScheduler:
        """An optimiser keeps no state for weights that have had no gradient, so each scale starts afresh."""
        betas = (self.hparams["momentum"], 0.999)
        generators = optimizer_for(self.painter, self.hparams["optimizer"], betas=betas)
        return [generators, optimizer_for(self.critics, "adam", betas=betas)]

    def on_fit_start(self) -> None:
        if self.trainer.max_steps == -1:
            self.trainer.fit_loop.epoch_loop.max_steps = sum(self.hparams["steps"])
        if self.hparams["start_from"] and not self.batches_seen:
            self._take_weights(self.hparams["start_from"])
        if self.started_from and self.trainer.max_steps <= sum(self.hparams["steps"][:-1]):
            log.warning(
                "the run ends before its last scale, which keeps the first instrument's sound. For a shorter run, "
                "leave out --trainer.max_steps and lower the four numbers of --model.steps."
            )

    def training_step(self, batch: Clips, batch_idx: int = 0) -> Tensor:
        settings, place = self.hparams, Place.after(self.batches_seen - 1, self.hparams["steps"])
        if place.scale and not place.done and not (settings["start_from"] or self.started_from):
            for networks in (self.painter.generators, self.critics):
                networks[place.scale].load_state_dict(networks[place.scale - 1].state_dict())
        self.reached.clamp_(min=place.scale)
        painters, critics = cast(list[LightningOptimizer], self.optimizers())
        factor = place.rate_factor(settings["decay"])
        output, target = self._attempt(batch, place.scale)
        terms = self._distances(output, target, place.scale)
        if settings["adversarial_weight"] and place.share >= settings["adversarial_from"]:
            critic = self.critics[place.scale]
            critic_loss = least_squares(critic(target), 1) + least_squares(critic(output.detach()), 0)
            descend(self, critics, critic_loss, factor * settings["critic_rate"], counted=False)
            self.log_metrics({"critic": critic_loss})
            with frozen(critic):
                terms["adversarial"] = settings["adversarial_weight"] * least_squares(critic(output), 1)
        total = torch.stack(list(terms.values())).sum()
        descend(self, painters, total, factor * settings["learning_rate"], counted=True)
        self.log_metrics({"loss": total, "scale": total.new_full((), place.scale), **terms})
        return total.detach()

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self.hparams["clip"]:
            nn.utils.clip_grad_norm_(optimizer.param_groups[0]["params"], self.hparams["clip"])

    def losses(self, batch: Clips) -> dict[str, Tensor]:
        """The loss terms that need no discriminator, at the finest scale that has had any training."""
        return self._distances(*self._attempt(batch, int(self.reached)), int(self.reached))

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        moments = moments_of(content[None], self.painter.sharp, self._centred) if self._by_scale else None
        warn = cache(log.warning)  # once for the input, however many of its chunks have cause
        return super().plan(content, reference, request) | {"scale": request.scale, "moments": moments, "warn": warn}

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
        loudness_db = loudness_of(content, self.needs, f0_hz / 2.0**octave) - self.softer_db
        controls = self._controls(f0_hz[None], loudness_db[None], content[None], moments)
        self._warn_if_too_high(curve.hz[curve.voiced] * 2.0**octave, scale, warn)
        if self.hparams["voicing_mask"] and curve.confidence is not None:
            times = np.arange(len(f0_hz)) * self.painter.hop / RATES[TOP]
            voiced = np.interp(times, curve.times, voiced_frames(curve.confidence))
            controls = replace(controls, voiced=as_tensor(voiced).to(f0_hz.device)[None])
        return self.gated(self._play(controls, len(content), scale)[0] * 10 ** (self.softer_db / 20), curve)

    def perform(self, curves: Curves, samples: int, request: Request) -> Tensor:
        f0_hz, guide = self.guide(curves, samples)
        controls = self._controls(f0_hz[None], loudness_of(guide, self.needs, f0_hz)[None], guide[None])
        self._warn_if_too_high(curves.hz[curves.hz > 0], request.scale, log.warning)
        return self._play(controls, samples, request.scale)[0]

    def synthesize(self, f0_hz: Tensor, loudness_db: Tensor, samples: int) -> Tensor:
        conditioning = from_curve(loudness_db, self.painter.hop, whole_blocks(samples), self._by_scale, self._centred)
        return self._play(Controls(whole_blocks(samples), f0_hz, loudness_db, conditioning), samples, None)

    @property
    def _by_scale(self) -> bool:
        return self.needs.loudness == "mean_bin"

    def _controls(self, f0_hz: Tensor, loudness_db: Tensor, audio: Tensor, moments: Moments | None = None) -> Controls:
        samples = whole_blocks(audio.shape[-1])
        if self._by_scale:
            return Controls(samples, f0_hz, loudness_db, from_audio(audio, self.painter.sharp, moments, self._centred))
        return Controls(samples, f0_hz, loudness_db, from_curve(loudness_db, self.painter.hop, samples, False))

    def _play(self, controls: Controls, samples: int, rate: int | None) -> Tensor:
        """The output of the scale at `rate` (by default the finest trained one), resampled to 16 kHz."""
        scale = int(self.reached) if rate is None else RATES.index(rate)
        if scale > self.reached:
            raise UserError(f"these weights were trained up to {RATES[int(self.reached)]} Hz only. Leave out --scale.")
        return rescale(self.painter(controls, scale), scale, TOP, self.painter.sharp)[:, :samples]

    def _warn_if_too_high(self, f0_hz: np.ndarray, rate: int | None, warn: Callable[[str], None]) -> None:
        highest = ((rate or RATES[TOP]) if self.painter.overtones else RATES[0]) / 2
        if len(f0_hz) and np.quantile(f0_hz, 0.98) >= highest:
            warn(f"notes from {highest:.0f} Hz up are lost: the excitation cannot reach them. Try an octave lower.")

    def _attempt(self, batch: Clips, scale: int) -> tuple[Tensor, Tensor]:
        """A scale's output for the batch's f0 and loudness, and its target: the batch's audio at that scale's rate."""
        assert batch.f0_hz is not None and batch.loudness_db is not None
        if self.training:
            self.pitch_range.observe(batch.f0_hz)
        used = slice(self.hparams["clips"][scale])
        target = rescale(batch.audio[used], TOP, scale, self.painter.sharp)
        output = self.painter(self._controls(batch.f0_hz[used], batch.loudness_db[used], batch.audio[used]), scale)
        return output[:, : target.shape[-1]], target

    def _distances(self, output: Tensor, target: Tensor, scale: int) -> dict[str, Tensor]:
        settings = self.hparams
        spectral = spectral_loss(output, target, settings["windows"], settings["log_floor"], relative=True)
        terms = {"spectral": spectral / len(settings["windows"])}
        if settings["perceptual_weight"]:
            output, target = (rescale(audio, scale, TOP, self.painter.sharp) for audio in (output, target))
            drawn = settings["perceptual_frames"] if self.training else None
            distance = crepe_distance(output, target, settings["perceptual_hop"], drawn)
            terms["perceptual"] = settings["perceptual_weight"] * distance
        return terms

    def _take_weights(self, source: str) -> None:
        path = Path(source).expanduser()
        is_file = bool(path.suffix) or path.exists()
        spec, target = resolve_method(self.name, path if is_file else None), None if is_file else source
        pretrained, file = spec.load(target), spec.weights_for(target)
        assert file is not None
        self.started_from = {"sha256": file_digest(file), **read_header(file).recipe}
        try:
            for part in ("painter", "critics"):
                self.get_submodule(part).load_state_dict(pretrained.get_submodule(part).state_dict())
        except RuntimeError as error:
            raise UserError(f"start_from: {source} is a model of another size. Use its config.") from error
