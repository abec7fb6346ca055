"""The CycleGAN's training, and the whole pipeline from audio to audio."""

from pathlib import Path
from typing import Any, Literal, cast

import torch
from lightning.pytorch.core.optimizer import LightningOptimizer
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.nn.functional import l1_loss

from timbrekit.batches import Domains
from timbrekit.errors import UserError
from zoo.layers.adversarial import descend, frozen, scale_rate
from zoo.layers.pitch_range import Register, survey
from zoo.layers.schedule import OptimizerName, optimizer_for
from zoo.method import Method, Request
from zoo.timbretron.card import CARD
from zoo.timbretron.cyclegan.compact import ColumnCritic, FilterGenerator
from zoo.timbretron.cyclegan.objective import GanLoss, gradient_penalty, held_then_falling, judged_as, warming
from zoo.timbretron.cyclegan.published import FullCritic, PatchCritic, ResnetGenerator, Upsampling
from zoo.timbretron.register import salient_hz, transposed
from zoo.timbretron.spectrogram import SAMPLE_RATE, FrontEnd, Moments, Transform, at_random_peaks
from zoo.timbretron.vocoders import BEAMS, Vocoder
from zoo.timbretron.wavenet.gate import gated

SOURCE, TARGET = DOMAINS = (0, 1)


class TimbreTron(Method):
    """A CycleGAN on log spectrograms, followed by a vocoder.

    The defaults are the paper's, but for `vocoder` and `gate`.

    Each of the two domains has a generator that translates into it, a critic (discriminator), and its own mean and
    standard deviation.

    Args:
        transform: Spectrogram that the CycleGAN translates: the paper's constant-Q transform (`cqt`), or the `stft`
            that the paper compares it with.
        cqt_bins: Number of CQT bins, counted up from C1 at 48 to an octave. The paper's 336 end at 4.1 kHz, and 380 at
            7.8 kHz. It has no effect on the STFT.
        floor: Constant added to the spectrogram's magnitudes before their logarithm is taken. It must be above 0.
        generator: Generator architecture. `resnet` is the paper's, which outputs a whole spectrogram; `filter` is a
            small network that predicts gains for the input and for its overtones.
        width: Number of channels in each generator. The `resnet` has this many at full resolution, and four times as
            many in its residual blocks.
        blocks: Number of residual blocks in each generator.
        upsampling: Upsampling in the `resnet` generator: nearest-neighbour `resize` followed by a convolution, or a
            `transposed` convolution. The `filter` generator ignores it.
        critic: Discriminator architecture. It scores the `full` spectrogram, each `patch` of 70 bins by 70 frames, or
            each `column` of all bins and a few frames.
        critic_width: Number of channels in the first layer of each discriminator.
        frames: Number of spectrogram frames, 16 ms apart, cropped from the middle of each clip for training. The rest
            of the clip is only context for the transform.
        least_peak: Lowest peak amplitude in volume augmentation, which scales each training clip to a random peak
            between this value and 1. 0 turns the augmentation off.
        gan_loss: Adversarial objective: the non-saturating `logistic` loss, `least_squares` (LSGAN) or `wasserstein`
            (WGAN).
        penalty_weight: Weight of the gradient penalty in the discriminators' loss. 0 turns it off.
        cycle_weight: Weight of the cycle-consistency loss: the L1 distance between a spectrogram and its translation to
            the other domain and back.
        identity_weight: Initial weight of the identity loss: the L1 change that a generator makes to a spectrogram
            already in its output domain. 0 turns it off.
        learning_rate: Peak learning rate of the generators' optimiser.
        critic_rate: Peak learning rate of the discriminators' optimiser.
        momentum: First-moment decay (beta1) of Adam, also for the weights that Muon leaves to it.
        warm_up: Number of steps over which the learning rates rise exponentially from a hundredth of their peak. 0
            means no warm-up.
        hold: Step after which the learning rates and the identity loss's weight decay linearly, to reach 0 at `steps`.
        steps: Number of training steps, after which the learning rates and the identity loss's weight have decayed to
            0. The run ends there, unless `trainer.max_steps` is given.
        rounds: Number of Griffin-Lim iterations, when Griffin-Lim is the vocoder.
        vocoder: The vocoder that the exported weights use, unless a variant names another. Examples and validation
            scores in training always use Griffin-Lim.
        gate: Whether a noise gate lowers the WaveNet's output in the input's long rests.
        optimizer: The generators' optimiser: `adam`, as in the paper, or `muon`, which learns more in a short run.
        follow_dynamics: Whether each note of the output is brought to the level of the input's note.
        spread: Number of standard deviations from a domain's mean that are scaled to 1. The `resnet` generator ends in
            a tanh, so it cannot output a partial that is louder than this.
        last_rate_scale: Multiple of the learning rate for the last layer of each `resnet` generator. That layer has
            no normalisation after it, so at a high rate each step shifts the level of the whole output.
        critic_optimizer: The discriminators' optimiser: `adam`, as in the paper, or `muon`. With one short crop in a
            batch, Muon's discriminators leave chance far sooner, but in our short runs the transfer scored lower.
        follow_register: Whether `--octave auto` moves music into the middle 90 % of the target's training pitches, by
            shifting its CQT. If false, it stays where it is. It has no effect on the STFT.
    """

    card = CARD
    training_only = ("critics",)
    addable = ("pitch_ranges",)

    def __init__(
        self,
        transform: Transform = "cqt",
        cqt_bins: int = 336,
        floor: float = 1e-5,
        generator: Literal["resnet", "filter"] = "resnet",
        width: int = 64,
        blocks: int = 9,
        upsampling: Upsampling = "resize",
        critic: Literal["full", "patch", "column"] = "full",
        critic_width: int = 64,
        frames: int = 248,
        least_peak: float = 0.1,
        gan_loss: GanLoss = "logistic",
        penalty_weight: float = 10.0,
        cycle_weight: float = 10.0,
        identity_weight: float = 5.0,
        learning_rate: float = 1e-4,
        critic_rate: float = 1e-4,
        momentum: float = 0.0,
        warm_up: int = 2500,
        hold: int = 100_000,
        steps: int = 1_500_000,
        rounds: int = 100,
        vocoder: Literal["griffin-lim", "wavenet"] = "griffin-lim",
        gate: bool = True,
        optimizer: OptimizerName = "adam",
        follow_dynamics: bool = False,
        spread: float = 3.0,
        last_rate_scale: float = 1.0,
        critic_optimizer: OptimizerName = "adam",
        follow_register: bool = False,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.follow_dynamics = follow_dynamics
        if min(width, critic_width, frames, steps) < 1 or min(blocks, warm_up, rounds) < 0 or not 0 <= least_peak <= 1:
            raise UserError(
                "width, critic_width, frames and steps must be 1 or more; blocks, warm_up and rounds 0 or more; "
                "and least_peak from 0 to 1."
            )
        if not (spread > 0 and last_rate_scale > 0):
            raise UserError("spread and last_rate_scale must be above 0.")
        if last_rate_scale != 1 and generator != "resnet":
            raise UserError("last_rate_scale is only for generator: resnet.")
        self.automatic_optimization = False
        self.front_end = FrontEnd(transform, cqt_bins, floor)
        self.vocoder = Vocoder(self.front_end, rounds)
        self.towards: int | None = TARGET  # the domain that `transfer` targets. None only analyses and vocodes
        self.moments = nn.ModuleList(Moments(spread) for _ in DOMAINS)
        self.pitch_ranges = nn.ModuleList(
            Register(middle=True) for _ in DOMAINS if follow_register and transform == "cqt"
        )
        self.generators = nn.ModuleList(
            ResnetGenerator(width, blocks, upsampling)
            if generator == "resnet"
            else FilterGenerator(self.front_end, width, blocks)
            for _ in DOMAINS
        )
        critics = {
            "full": lambda: FullCritic(critic_width, self.front_end.bins, frames),
            "patch": lambda: PatchCritic(critic_width),
            "column": lambda: ColumnCritic(critic_width, self.front_end.bins),
        }
        self.critics = nn.ModuleList(critics[critic]() for _ in DOMAINS)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        betas = (float(self.hparams["momentum"]), 0.9)
        generators = optimizer_for(self.generators, self.hparams["optimizer"], betas=betas)
        if (scale := self.hparams["last_rate_scale"]) != 1:
            last = [cast(ResnetGenerator, generator).last for generator in self.generators]
            scale_rate(generators, nn.ModuleList(last).parameters(), scale)
        return [generators, optimizer_for(self.critics, self.hparams["critic_optimizer"], betas=betas)]

    def on_fit_start(self) -> None:
        if self.trainer.max_steps == -1:
            self.trainer.fit_loop.epoch_loop.max_steps = self.hparams["steps"]

    def training_step(self, batch: Domains, batch_idx: int = 0) -> Tensor:
        settings, (generators, critics) = self.hparams, cast(list[LightningOptimizer], self.optimizers())
        factor = warming(self.batches_seen - 1, settings["warm_up"]) * self._share_left
        real = self._spectrograms(batch)
        fake = [self.translate(real[1 - domain], domain) for domain in DOMAINS]
        critic_losses = torch.stack([self._mistakes(real[domain], fake[domain].detach(), domain) for domain in DOMAINS])
        descend(self, critics, critic_losses.sum(), factor * settings["critic_rate"], counted=False)
        with frozen(self.critics):
            terms = self._terms(real, fake)
        total = torch.stack(list(terms.values())).sum()
        descend(self, generators, total, factor * settings["learning_rate"], counted=True)
        self.log_metrics({"loss": total, "critic": critic_losses.sum(), **terms})
        return total.detach()

    def losses(self, batch: Domains) -> dict[str, Tensor]:
        """The generators' loss terms."""
        real = self._spectrograms(batch)
        return self._terms(real, [self.translate(real[1 - domain], domain) for domain in DOMAINS])

    def translate(self, spectrogram: Tensor, into: int) -> Tensor:
        """Translate a log spectrogram, (batch, bins, frames), from the other domain to the domain `into`."""
        return self.generators[into](spectrogram, self.moments[1 - into], self.moments[into]).float()

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        octave = 0 if request.octave == "auto" else request.octave
        if request.octave == "auto" and self.pitch_ranges and self.towards is not None:
            octave = self._pitch_range(self.towards).best_octave(salient_hz(survey(content, SAMPLE_RATE)[None]).cpu())
        if octave and self.front_end.transform != "cqt":
            raise UserError(f"a {self.name} model of the STFT cannot move the octave. Leave out --octave.")
        return {"octave": octave} if octave else {}  # a subclass's own `transfer` need not take one

    def transfer(self, content: Tensor, reference: Tensor | None = None, octave: int = 0) -> Tensor:
        magnitudes = self.front_end.magnitudes(content[None])
        features = self.front_end.of_magnitudes(
            transposed(magnitudes, self.front_end.cqt, octave) if octave else magnitudes
        )
        sound = self.vocoder(
            features if self.towards is None else self.translate(features, self.towards), len(content)
        )[0]
        return gated(sound, content.cpu().numpy()) if self.vocoder.wavenet and self.hparams["gate"] else sound

    def turn_round(self) -> None:
        self.towards = SOURCE

    def adapt(self, variant: str, helper: Path | None) -> None:
        if helper is not None:
            self.vocoder = self.vocoder.with_wavenet(helper, BEAMS if variant == "beam-search" else 1)

    @property
    def _share_left(self) -> float:
        return held_then_falling(self.batches_seen - 1, self.hparams["hold"], self.hparams["steps"])

    def _moments(self, domain: int) -> Moments:
        return cast(Moments, self.moments[domain])

    def _pitch_range(self, domain: int) -> Register:
        return cast(Register, self.pitch_ranges[domain])

    def _spectrograms(self, batch: Domains) -> list[Tensor]:
        crops, frames = [], self.hparams["frames"]
        for domain, audio in zip(DOMAINS, (batch.source, batch.target), strict=True):
            whole = self.front_end(at_random_peaks(audio, self.hparams["least_peak"]) if self.training else audio)
            crops.append(whole[..., max(whole.shape[-1] - frames, 0) // 2 :][..., :frames])
            if self.training:
                self._moments(domain).observe(crops[-1])
                if self.pitch_ranges:
                    self._pitch_range(domain).observe(salient_hz(audio))
        return crops

    def _mistakes(self, real: Tensor, fake: Tensor, domain: int) -> Tensor:
        critic, loss, weight = self.critics[domain], self.hparams["gan_loss"], self.hparams["penalty_weight"]
        real, fake = map(self._moments(domain).scaled, (real, fake))
        critic_loss = judged_as(True, critic(real), loss) + judged_as(False, critic(fake), loss)
        return critic_loss + weight * gradient_penalty(critic, real, fake) if weight else critic_loss

    def _terms(self, real: list[Tensor], fake: list[Tensor]) -> dict[str, Tensor]:
        """The generators' loss terms, each summed over both domains. Distances are between normalised spectrograms."""
        settings, identity_weight = self.hparams, self.hparams["identity_weight"] * self._share_left
        terms = dict.fromkeys(("adversarial", "cycle", "identity"), real[0].new_zeros(()))
        for domain in DOMAINS:
            moments = self._moments(domain)
            scores, original = self.critics[domain](moments.scaled(fake[domain])), moments.scaled(real[domain])
            cycled = moments.scaled(self.translate(fake[1 - domain], domain))
            terms["adversarial"] = terms["adversarial"] + judged_as(True, scores, settings["gan_loss"])
            terms["cycle"] = terms["cycle"] + settings["cycle_weight"] * l1_loss(cycled, original)
            if identity_weight:
                identity = moments.scaled(self.generators[domain](real[domain], moments, moments).float())
                terms["identity"] = terms["identity"] + identity_weight * l1_loss(identity, original)
        return terms
