"""The training of both models, and their way from audio to a roll and back."""

import math
from pathlib import Path
from typing import Any, ClassVar, Literal, cast

import torch
from lightning.pytorch.core.optimizer import LightningOptimizer
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor
from torch.nn.functional import mse_loss

from checkpoints.weights import load_part
from timbrekit.batches import Aligned, Needs
from timbrekit.compat import with_former_names
from timbrekit.errors import UserError
from timbrekit.instruments import ENSEMBLE, canonical_name
from timbrekit.spectra import griffin_lim, stft
from timbrekit.spectra.phase_init import with_steady_phases
from zoo.bases.disentangling.keyed.network import KeyedNetwork
from zoo.bases.disentangling.network import FFT, HOP, SAMPLE_RATE, Codes, Network
from zoo.bases.disentangling.objective import (
    THRESHOLDS,
    AccuracyByThreshold,
    binary_neurons,
    rarity,
    silence_loss,
    weighted_loss,
)
from zoo.bases.disentangling.published import PublishedNetwork
from zoo.layers.adversarial import descend
from zoo.layers.spectral_loss import band_loss
from zoo.transcriber import Transcriber


@with_former_names
class Disentangler(Transcriber):
    """Learns a multi-track piano roll through a timbre code that is kept free of pitch. The defaults are the paper's.

    Args:
        instruments: The roll's tracks. By default the paper's nine.
        network: `published` is the paper's. `keyed` shares its weights across keys, and so learns in far less time.
        width: For `keyed`: of the layers.
        skips: For UnetAE's `published` network: false leaves the skip connections out.
        classifiers: False leaves the plain baseline: no classifier, and so no adversarial step.
        adversarial: Whether the encoders also learn to hide pitch from the timbre code, and DuoAE's timbre from the
            pitch code.
        adversarial_every: Batches from one such step to the next.
        pitch_classifier: For UnetAE's `published` network: a DuoAE's exported weights, whose pitch classifier is taken
            and left as it is. By default one is trained alongside.
        roll_weight: Of the piano roll's loss,
        pitch_weight: of those on pitches,
        instrument_weight: and of those on instruments.
        naming_weight: For `keyed`: of a loss that teaches the timbre encoder each note's instrument.
        active_weight: How much more a cell counts if it should be active.
        editing_weight: Of the audio-editing network's squared error. 0 leaves that network out.
        band_weight: Of its second loss, on log mel bands, which hears what is faint.
        edits: What it plays in training: the `predicted` roll through binary neurons, or the `truth`.
        average_timbre: A reference gives its timbre code's mean over time, and not its code repeated or cropped.
        sharpening: In a transfer the magnitudes are raised to this power. A mean squared error leaves them too flat.
        rounds: Of Griffin-Lim.
        steady_phases: It starts from the phases of steady sines, and not from random ones.
        optimizer: `sgd` has momentum 0.9 and weight decay 1e-4, sums its loss over the batch, and falls to a third of
            its rate at 70 % of the run. `adam` warms up, and falls to nothing along a cosine.
        learning_rate: The highest.
        longest_gradient: A longer one is scaled down to this norm.
    """

    two_encoders: ClassVar[bool]
    hop = HOP
    active_frames: Tensor

    def __init__(
        self,
        instruments: list[str] | None = None,
        network: Literal["published", "keyed"] = "published",
        width: int = 192,
        skips: bool = True,
        classifiers: bool = True,
        adversarial: bool = True,
        adversarial_every: int = 1,
        pitch_classifier: str | None = None,
        roll_weight: float = 90.0,
        pitch_weight: float = 9.0,
        instrument_weight: float = 1.0,
        naming_weight: float = 0.0,
        active_weight: float = 10.0,
        editing_weight: float = 1.0,
        band_weight: float = 0.0,
        edits: Literal["predicted", "truth"] = "predicted",
        average_timbre: bool = False,
        sharpening: float = 1.0,
        rounds: int = 32,
        steady_phases: bool = False,
        optimizer: Literal["sgd", "adam"] = "sgd",
        learning_rate: float = 0.01,
        longest_gradient: float = 10.0,
    ) -> None:
        super().__init__([canonical_name(name) for name in instruments or ENSEMBLE])
        self.save_hyperparameters()
        if width < 32 or adversarial_every < 1 or len(set(self.instruments)) < len(self.instruments):
            raise UserError("width must be 32 or more and adversarial_every 1 or more, and no instrument stand twice.")
        if (pitch_classifier or not skips) and (self.two_encoders or network != "published"):
            raise UserError("skips: false and pitch_classifier are only for unet-ae with network: published.")
        if naming_weight and network != "keyed":
            raise UserError("naming_weight needs network: keyed. Change one of them.")
        if pitch_classifier and not classifiers:
            raise UserError("pitch_classifier needs classifiers: true. Change one of them.")
        self.automatic_optimization = False
        count, has_editor = len(self.instruments), editing_weight > 0
        self.network: Network = (
            PublishedNetwork(count, self.two_encoders, skips, classifiers, has_editor)
            if network == "published"
            else KeyedNetwork(count, self.two_encoders, width, classifiers, has_editor)
        )
        if pitch_classifier:
            self.network.classifiers["stray_pitches"].requires_grad_(False)
        self.register_buffer("active_frames", torch.zeros(count))
        self.accuracies = AccuracyByThreshold()

    @property
    def needs(self) -> Needs:
        return Needs("aligned", SAMPLE_RATE, HOP, instruments=self.instruments)

    def setup(self, stage: str) -> None:
        if stage == "fit" and self.hparams["pitch_classifier"]:
            path = Path(self.hparams["pitch_classifier"])
            load_part(self.network.classifiers["stray_pitches"], path, "network.classifiers.pitches.")

    def configure_optimizers(self) -> OptimizerLRScheduler:
        if self.hparams["optimizer"] == "sgd":
            return torch.optim.SGD(self.parameters(), self.hparams["learning_rate"], momentum=0.9, weight_decay=1e-4)
        return torch.optim.AdamW(self.parameters(), betas=(0.9, 0.99), weight_decay=0.02)

    def training_step(self, batch: Aligned, batch_idx: int = 0) -> Tensor:
        settings, optimizer = self.hparams, cast(LightningOptimizer, self.optimizers())
        self.active_frames += batch.roll.amax(2).sum((0, 2))
        scale = len(batch.roll) if settings["optimizer"] == "sgd" else 1
        features = self.network.input_features(batch.audio)
        terms = self._terms(batch, features)
        total = torch.stack(list(terms.values())).sum()
        descend(self, optimizer, scale * total, self._rate, counted=True)
        if (
            settings["adversarial"]
            and settings["classifiers"]
            and self.batches_seen % settings["adversarial_every"] == 0
        ):
            terms["adversarial"] = self.adversarial_loss(features, batch.roll.shape[-1])
            descend(self, optimizer, scale * terms["adversarial"], self._rate, counted=False)
        self.log_metrics({"loss": total, **terms})
        return total.detach()

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        torch.nn.utils.clip_grad_norm_(self.parameters(), self.hparams["longest_gradient"])

    def losses(self, batch: Aligned) -> dict[str, Tensor]:
        return self._terms(batch, self.network.input_features(batch.audio))

    def adversarial_loss(self, features: Tensor, frames: int) -> Tensor:
        """How much the classifiers find in the code that is not theirs. Its gradient reaches only the encoders."""
        codes, readers = self.network.encode(features), self.network.classifiers
        pitches, instruments = (
            readers[f"stray_{name}" if f"stray_{name}" in readers else name] for name in ("pitches", "instruments")
        )
        loss = self.hparams["pitch_weight"] * silence_loss(pitches, codes.timbre, frames)
        if self.two_encoders:
            loss = loss + self.hparams["instrument_weight"] * silence_loss(instruments, codes.pitch[0], frames)
        return loss

    def on_validation_epoch_end(self) -> None:
        """A fit takes the threshold that transcribes the validation batches best."""
        if self.accuracies.update_count:
            accuracies = self.accuracies.compute()
            if self.trainer.state.fn == "fit" and not self.trainer.sanity_checking:
                self.threshold.fill_(THRESHOLDS[int(accuracies.argmax())])
            place = min(range(len(THRESHOLDS)), key=lambda place: abs(THRESHOLDS[place] - float(self.threshold)))
            self.log_metrics({"threshold": self.threshold.clone(), "roll_accuracy": accuracies[place]}, "val")
        self.accuracies.reset()

    def timbre_of(self, audio: Tensor) -> Tensor:
        timbre = self.network.encode(self.network.input_features(audio[None])).timbre
        return timbre[0, ..., : self.network.steps_of(1 + len(audio) // HOP)]

    def chances_of(self, audio: Tensor, timbre: Tensor | None = None) -> Tensor:
        codes = self.network.encode(self.network.input_features(audio[None]))
        codes = codes if timbre is None else Codes(self._as_given(timbre), codes.pitch)
        return self.network.decode(codes, 1 + len(audio) // HOP)[0].float().sigmoid()

    def play_roll(self, roll: Tensor, timbre: Tensor, samples: int) -> Tensor:
        if self.network.editor is None:
            raise UserError(f"these weights have no audio-editing network. Ask for {self.name}+rendered.")
        settings = self.hparams
        magnitudes = self.network.editor(roll[None].float(), self._as_given(timbre))[0].float().clamp_max(10).expm1().T
        magnitudes = magnitudes ** settings["sharpening"]
        start = with_steady_phases(magnitudes, HOP) if settings["steady_phases"] else magnitudes
        return griffin_lim(start, HOP, samples, settings["rounds"])

    def _as_given(self, timbre: Tensor) -> Tensor:
        return (timbre.mean(-1, keepdim=True) if self.hparams["average_timbre"] else timbre)[None]

    def _terms(self, batch: Aligned, features: Tensor) -> dict[str, Tensor]:
        settings, codes = self.hparams, self.network.encode(features)
        logits = self.network.decode(codes, batch.roll.shape[-1])
        if self._trainer is not None and self.trainer.validating:
            self.accuracies.update(logits.float().sigmoid(), batch.roll)
        terms = {"roll": settings["roll_weight"] * weighted_loss(logits, batch.roll, settings["active_weight"])}
        if settings["naming_weight"]:
            terms["naming"] = settings["naming_weight"] * self.network.naming_loss(codes, batch.roll)
        return terms | self._classifying(codes, batch.roll) | self._editing(batch, logits, codes.timbre)

    def _classifying(self, codes: Codes, roll: Tensor) -> dict[str, Tensor]:
        settings, terms = self.hparams, {}
        tasks: dict[str, tuple[Tensor, Any, float]] = {
            "instruments": (roll.amax(2), rarity(self.active_frames)[:, None], settings["instrument_weight"]),
            "pitches": (roll.amax(1), 1.0, settings["pitch_weight"]),
        }
        for name, classifier in self.network.classifiers.items():
            wanted, factor, weight = tasks[name.removeprefix("stray_")]
            code = codes.timbre if name in ("instruments", "stray_pitches") else codes.pitch[0]
            logits = classifier(code if name in tasks else code.detach(), roll.shape[-1])
            terms[name] = weight * weighted_loss(logits, wanted, factor * settings["active_weight"])
        return terms

    def _editing(self, batch: Aligned, logits: Tensor, timbre: Tensor) -> dict[str, Tensor]:
        if self.network.editor is None:
            return {}
        settings, wanted = self.hparams, stft(batch.audio, FFT, HOP).abs().mT
        made = self.network.editor(
            batch.roll if settings["edits"] == "truth" else binary_neurons(logits), timbre
        ).float()
        terms = {"editing": settings["editing_weight"] * mse_loss(made, wanted.log1p())}
        if settings["band_weight"]:
            terms["bands"] = settings["band_weight"] * band_loss(made.expm1(), wanted, SAMPLE_RATE)
        return terms

    @property
    def _rate(self) -> float:
        steps = self.trainer.estimated_stepping_batches
        done = (self.batches_seen - 1) / steps if steps > 0 else 0.0
        if self.hparams["optimizer"] == "sgd":
            return self.hparams["learning_rate"] / (3 if done >= 0.7 else 1)
        return self.hparams["learning_rate"] * min(self.batches_seen / 100, 1) * (1 + math.cos(math.pi * done)) / 2
