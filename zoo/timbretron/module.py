"""The CycleGAN's training, and the whole pipeline from sound to sound."""

from pathlib import Path
from typing import Literal, cast

import torch
from lightning.pytorch.core.optimizer import LightningOptimizer
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.nn.functional import l1_loss

from timbrekit.batches import Domains
from timbrekit.errors import UserError
from zoo.layers.adversarial import descend, frozen
from zoo.method import Method
from zoo.timbretron.card import CARD
from zoo.timbretron.cyclegan.compact import ColumnCritic, FilterGenerator
from zoo.timbretron.cyclegan.objective import GanLoss, gradient_penalty, held_then_falling, judged_as, warming
from zoo.timbretron.cyclegan.published import FullCritic, PatchCritic, ResnetGenerator, Upsampling
from zoo.timbretron.spectrogram import FrontEnd, Moments, Transform, at_random_peaks
from zoo.timbretron.vocoders import BEAMS, Vocoder
from zoo.timbretron.wavenet.gate import gated

SOURCE, TARGET = DOMAINS = (0, 1)


class TimbreTron(Method):
    """For each domain, a generator that leads into it, a critic and its moments. The defaults are the paper's.

    Args:
        transform: Of the spectrogram: `cqt` or `stft`.
        cqt_bins: From C1 up, 48 to an octave.
        floor: Added to the magnitudes before their logarithm.
        generator: The paper's `resnet`, or a `filter` of the input and its overtones.
        width: A generator's channels at full size.
        blocks: Its residual blocks.
        upsampling: In the `resnet`: `resize` and convolve, or a `transposed` convolution.
        critic: Judges the `full` spectrogram, each `patch`, or each `column` of a few frames.
        critic_width: Its first layer's channels.
        frames: Those in the middle of each clip that are learnt. The rest is context for the spectrogram.
        least_peak: In training, each clip's peak is set to between this and 1. 0 leaves the level alone.
        gan_loss: The adversarial objective.
        penalty_weight: Of the gradient penalty.
        cycle_weight: Of the distance from a spectrogram to its trip there and back.
        identity_weight: Of the change that a generator makes to its own domain.
        learning_rate: Adam's, for the generators.
        critic_rate: For the critics.
        momentum: Adam's first beta.
        warm_up: Steps in which the rates rise.
        hold: The step from which the rates and the identity weight fall.
        steps: The step at which they reach 0. The run ends there, unless `max_steps` is given.
        rounds: Of Griffin-Lim.
    """

    card = CARD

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
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        if min(width, critic_width, frames, steps) < 1 or min(blocks, warm_up, rounds) < 0 or not 0 <= least_peak <= 1:
            raise UserError(
                "width, critic_width, frames and steps must be 1 or more; blocks, warm_up and rounds 0 or more; "
                "and least_peak from 0 to 1."
            )
        self.automatic_optimization = False
        self.front_end = FrontEnd(transform, cqt_bins, floor)
        self.vocoder = Vocoder(self.front_end, rounds)
        self.towards: int | None = TARGET  # the domain that `transfer` plays. With None it is a plain round trip
        self.moments = nn.ModuleList(Moments() for _ in DOMAINS)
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
        return [torch.optim.Adam(part.parameters(), betas=betas) for part in (self.generators, self.critics)]

    def on_fit_start(self) -> None:
        if self.trainer.max_steps == -1:
            self.trainer.fit_loop.epoch_loop.max_steps = self.hparams["steps"]

    def training_step(self, batch: Domains, batch_idx: int = 0) -> Tensor:
        settings, (generators, critics) = self.hparams, cast(list[LightningOptimizer], self.optimizers())
        factor = warming(self.batches_seen - 1, settings["warm_up"]) * self._share_left
        real = self._spectrograms(batch)
        made = [self.translate(real[1 - domain], domain) for domain in DOMAINS]
        mistakes = torch.stack([self._mistakes(real[domain], made[domain].detach(), domain) for domain in DOMAINS])
        descend(self, critics, mistakes.sum(), factor * settings["critic_rate"], counted=False)
        with frozen(self.critics):
            terms = self._terms(real, made)
        total = torch.stack(list(terms.values())).sum()
        descend(self, generators, total, factor * settings["learning_rate"], counted=True)
        self.log_metrics({"loss": total, "critic": mistakes.sum(), **terms})
        return total.detach()

    def losses(self, batch: Domains) -> dict[str, Tensor]:
        """The generators'."""
        real = self._spectrograms(batch)
        return self._terms(real, [self.translate(real[1 - domain], domain) for domain in DOMAINS])

    def translate(self, spectrogram: Tensor, into: int) -> Tensor:
        """(batch, bins, frames) of the other domain, as `front_end` gives them, in the domain `into`."""
        return self.generators[into](spectrogram, self.moments[1 - into], self.moments[into]).float()

    def transfer(self, content: Tensor, reference: Tensor | None = None) -> Tensor:
        heard = self.front_end(content[None])
        sound = self.vocoder(heard if self.towards is None else self.translate(heard, self.towards), len(content))[0]
        return sound if self.vocoder.wavenet is None else gated(sound, content.cpu().numpy())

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

    def _spectrograms(self, batch: Domains) -> list[Tensor]:
        found, frames = [], self.hparams["frames"]
        for domain, audio in zip(DOMAINS, (batch.source, batch.target), strict=True):
            whole = self.front_end(at_random_peaks(audio, self.hparams["least_peak"]) if self.training else audio)
            found.append(whole[..., max(whole.shape[-1] - frames, 0) // 2 :][..., :frames])
            if self.training:
                self._moments(domain).observe(found[-1])
        return found

    def _mistakes(self, real: Tensor, made: Tensor, domain: int) -> Tensor:
        critic, loss, weight = self.critics[domain], self.hparams["gan_loss"], self.hparams["penalty_weight"]
        real, made = map(self._moments(domain).scaled, (real, made))
        mistakes = judged_as(True, critic(real), loss) + judged_as(False, critic(made), loss)
        return mistakes + weight * gradient_penalty(critic, real, made) if weight else mistakes

    def _terms(self, real: list[Tensor], made: list[Tensor]) -> dict[str, Tensor]:
        """Each summed over the two domains. Distances are between scaled spectrograms."""
        settings, identity_weight = self.hparams, self.hparams["identity_weight"] * self._share_left
        terms = dict.fromkeys(("adversarial", "cycle", "identity"), real[0].new_zeros(()))
        for domain in DOMAINS:
            moments = self._moments(domain)
            scores, wanted = self.critics[domain](moments.scaled(made[domain])), moments.scaled(real[domain])
            back = moments.scaled(self.translate(made[1 - domain], domain))
            terms["adversarial"] = terms["adversarial"] + judged_as(True, scores, settings["gan_loss"])
            terms["cycle"] = terms["cycle"] + settings["cycle_weight"] * l1_loss(back, wanted)
            if identity_weight:
                same = moments.scaled(self.generators[domain](real[domain], moments, moments).float())
                terms["identity"] = terms["identity"] + identity_weight * l1_loss(same, wanted)
        return terms
