"""TimbreTron's CycleGAN, and the whole pipeline from audio to audio. `wavenet/` has its vocoder."""

from pathlib import Path
from typing import Any, Literal, cast

import torch
from lightning.pytorch.core.optimizer import LightningOptimizer
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.nn.functional import l1_loss

from timbrekit.batches import Domains
from timbrekit.errors import UserError
from zoo.layers.optimization import OptimizerName, descend, frozen, optimizer_for, scale_rate
from zoo.method import Method, Request
from zoo.timbretron.card import CARD
from zoo.timbretron.network import (
    FullCritic,
    PatchCritic,
    ResnetGenerator,
    Upsampling,
    gradient_penalty,
    held_then_falling,
    logistic_loss,
    warming,
)
from zoo.timbretron.spectrogram import FrontEnd, Moments, Transform, at_random_peaks, transposed
from zoo.timbretron.vocoders import BEAMS, Vocoder

SOURCE, TARGET = DOMAINS = (0, 1)


class TimbreTron(Method):
    """TimbreTron (Huang et al., 2019): a CycleGAN translates the log CQT, and a WaveNet turns that into audio.

    The defaults are the paper's size and recipe. Each of the two domains has a generator that translates into it, a
    discriminator (`critics`), and its own mean and standard deviation.

    Args:
        transform: Spectrogram that the CycleGAN translates: the paper's constant-Q transform (`cqt`), or the `stft`
            that the paper compares it with.
        width: Number of channels in each generator at full resolution. Its residual blocks have four times as many.
        blocks: Number of residual blocks in each generator.
        upsampling: Upsampling in the generators: nearest-neighbour `resize` followed by a convolution, or a
            `transposed` convolution.
        critic: Discriminator architecture. It scores the `full` spectrogram, or each `patch` of 70 bins by 70 frames.
        critic_width: Number of channels in the first layer of each discriminator.
        frames: Number of spectrogram frames, 16 ms apart, cropped from the middle of each clip for training. The rest
            of the clip is only context for the transform.
        spread: Number of standard deviations from a domain's mean that are scaled to 1. The paper gives none. A
            generator ends in a tanh, so at 3 it cannot output the strongest partials of a single voice.
        least_peak: Lowest peak amplitude in volume augmentation, which scales each training clip to a random peak
            between this value and 1. 0 turns the augmentation off.
        penalty_weight: Weight of the gradient penalty in the discriminators' loss. 0 turns it off.
        cycle_weight: Weight of the cycle-consistency loss: the L1 distance between a spectrogram and its translation to
            the other domain and back.
        identity_weight: Initial weight of the identity loss: the L1 change that a generator makes to a spectrogram
            already in its output domain. 0 turns it off.
        learning_rate: Peak learning rate of the generators' optimiser.
        last_rate_scale: Multiple of the learning rate for each generator's last layer. That layer has no normalisation
            after it, so at a high rate each step shifts the level of the whole output.
        critic_rate: Peak learning rate of the discriminators' optimiser.
        momentum: First-moment decay (beta1) of Adam, also for the weights that Muon leaves to it.
        warm_up: Number of steps over which the learning rates rise exponentially from a hundredth of their peak. 0
            means no warm-up.
        hold: Step after which the learning rates and the identity loss's weight decay linearly, to reach 0 at `steps`.
        steps: Number of training steps, after which the learning rates and the identity loss's weight have decayed to
            0. The run ends there, unless `trainer.max_steps` is given.
        optimizer: The generators' optimiser: `adam`, as in the paper, or `muon`, which learns more in a short run.
    """

    card = CARD
    training_only = ("critics",)
    cqt_bins, floor = 336, 1e-5
    rounds = 100  # of Griffin-Lim, which vocodes until `adapt` brings a WaveNet

    def __init__(
        self,
        transform: Transform = "cqt",
        width: int = 64,
        blocks: int = 9,
        upsampling: Upsampling = "resize",
        critic: Literal["full", "patch"] = "full",
        critic_width: int = 64,
        frames: int = 248,
        spread: float = 4.0,
        least_peak: float = 0.1,
        penalty_weight: float = 10.0,
        cycle_weight: float = 10.0,
        identity_weight: float = 5.0,
        learning_rate: float = 1e-4,
        last_rate_scale: float = 1.0,
        critic_rate: float = 1e-4,
        momentum: float = 0.0,
        warm_up: int = 2500,
        hold: int = 100_000,
        steps: int = 1_500_000,
        optimizer: OptimizerName = "adam",
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        if min(width, critic_width, frames, steps) < 1 or min(blocks, warm_up) < 0 or not 0 <= least_peak <= 1:
            raise UserError(
                "width, critic_width, frames and steps must be 1 or more; blocks and warm_up 0 or more; "
                "and least_peak from 0 to 1."
            )
        if not (spread > 0 and last_rate_scale > 0):
            raise UserError("spread and last_rate_scale must be above 0.")
        self.automatic_optimization = False
        self.front_end = FrontEnd(transform, self.cqt_bins, self.floor)
        self.vocoder = Vocoder(self.front_end, self.rounds)
        self.towards: int | None = TARGET  # the domain that `transfer` targets. None only analyses and vocodes
        self.moments = nn.ModuleList(Moments(spread) for _ in DOMAINS)
        self.generators = nn.ModuleList(self.make_generator(width, blocks) for _ in DOMAINS)
        self.critics = nn.ModuleList(self.make_discriminator(critic_width) for _ in DOMAINS)

    def make_generator(self, width: int, blocks: int) -> nn.Module:
        return ResnetGenerator(width, blocks, self.hparams["upsampling"])

    def make_discriminator(self, width: int) -> nn.Module:
        if self.hparams["critic"] == "patch":
            return PatchCritic(width)
        return FullCritic(width, self.front_end.bins, self.hparams["frames"])

    def translate(self, spectrogram: Tensor, into: int) -> Tensor:
        """Translate a log spectrogram, (batch, bins, frames), from the other domain to the domain `into`."""
        return self.generators[into](spectrogram, self.moments[1 - into], self.moments[into]).float()

    def training_step(self, batch: Domains, batch_idx: int = 0) -> Tensor:
        settings, (opt_g, opt_d) = self.hparams, cast(list[LightningOptimizer], self.optimizers())
        factor = warming(self.batches_seen - 1, settings["warm_up"]) * self._decay
        real = self.spectrograms(batch)
        fake = [self.translate(real[1 - domain], domain) for domain in DOMAINS]
        loss_d = torch.stack([self.discriminator_loss(real[one], fake[one].detach(), one) for one in DOMAINS]).sum()
        descend(self, opt_d, loss_d, factor * settings["critic_rate"], counted=False)
        with frozen(self.critics):
            terms = self.generator_losses(real, fake)
        loss_g = torch.stack(list(terms.values())).sum()
        descend(self, opt_g, loss_g, factor * settings["learning_rate"], counted=True)
        self.log_metrics({"loss": loss_g, "critic": loss_d, **terms})
        return loss_g.detach()

    def losses(self, batch: Domains) -> dict[str, Tensor]:
        real = self.spectrograms(batch)
        return self.generator_losses(real, [self.translate(real[1 - domain], domain) for domain in DOMAINS])

    def spectrograms(self, batch: Domains) -> list[Tensor]:
        """Each domain's crops, after volume augmentation in training."""
        crops, frames = [], self.hparams["frames"]
        for domain, audio in zip(DOMAINS, (batch.source, batch.target), strict=True):
            whole = self.front_end(at_random_peaks(audio, self.hparams["least_peak"]) if self.training else audio)
            crops.append(whole[..., max(whole.shape[-1] - frames, 0) // 2 :][..., :frames])
            if self.training:
                self._moments(domain).observe(crops[-1])
        return crops

    def discriminator_loss(self, real: Tensor, fake: Tensor, domain: int) -> Tensor:
        critic, weight = self.critics[domain], self.hparams["penalty_weight"]
        real, fake = map(self._moments(domain).scaled, (real, fake))
        loss = logistic_loss(critic(real), real=True) + logistic_loss(critic(fake), real=False)
        return loss + weight * gradient_penalty(critic, real, fake) if weight else loss

    def generator_losses(self, real: list[Tensor], fake: list[Tensor]) -> dict[str, Tensor]:
        """The generators' loss terms, each summed over both domains. Distances are between normalised spectrograms."""
        settings, identity_weight = self.hparams, self.hparams["identity_weight"] * self._decay
        terms = dict.fromkeys(("adversarial", "cycle", "identity"), real[0].new_zeros(()))
        for domain in DOMAINS:
            moments = self._moments(domain)
            scores, original = self.critics[domain](moments.scaled(fake[domain])), moments.scaled(real[domain])
            cycled = moments.scaled(self.translate(fake[1 - domain], domain))
            terms["adversarial"] = terms["adversarial"] + logistic_loss(scores, real=True)
            terms["cycle"] = terms["cycle"] + settings["cycle_weight"] * l1_loss(cycled, original)
            if identity_weight:
                identity = moments.scaled(self.generators[domain](real[domain], moments, moments).float())
                terms["identity"] = terms["identity"] + identity_weight * l1_loss(identity, original)
        return terms

    def configure_optimizers(self) -> OptimizerLRScheduler:
        betas = (float(self.hparams["momentum"]), 0.9)
        generators = optimizer_for(self.generators, self.hparams["optimizer"], betas=betas)
        if (scale := self.hparams["last_rate_scale"]) != 1:
            last = [cast(ResnetGenerator, generator).last for generator in self.generators]
            scale_rate(generators, nn.ModuleList(last).parameters(), scale)
        return [generators, optimizer_for(self.critics, "adam", betas=betas)]

    def on_fit_start(self) -> None:
        if self.trainer.max_steps == -1:
            self.trainer.fit_loop.epoch_loop.max_steps = self.hparams["steps"]

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        octave = 0 if request.octave == "auto" else request.octave
        if octave and self.front_end.transform != "cqt":
            raise UserError(f"a {self.name} model of the STFT cannot move the octave. Leave out --octave.")
        return {"octave": octave} if octave else {}  # a subclass's own `transfer` need not take one

    def transfer(self, content: Tensor, reference: Tensor | None = None, octave: int = 0) -> Tensor:
        magnitudes = self.front_end.magnitudes(content[None])
        features = self.front_end.of_magnitudes(
            transposed(magnitudes, self.front_end.cqt, octave) if octave else magnitudes
        )
        features = features if self.towards is None else self.translate(features, self.towards)
        return self.vocoder(features, len(content))[0]

    def turn_round(self) -> None:
        self.towards = SOURCE

    def adapt(self, variant: str, helper: Path | None) -> None:
        if helper is not None:
            self.vocoder = self.vocoder.with_wavenet(helper, BEAMS if variant == "beam-search" else 1)

    @property
    def _decay(self) -> float:
        return held_then_falling(self.batches_seen - 1, self.hparams["hold"], self.hparams["steps"])

    def _moments(self, domain: int) -> Moments:
        return cast(Moments, self.moments[domain])
