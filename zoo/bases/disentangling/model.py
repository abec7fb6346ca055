"""What DuoAE and UnetAE share: their objective, transcription to a piano roll, and synthesis from the roll."""

import math
from itertools import chain
from typing import Any, Literal, cast

import torch
from lightning.pytorch.core.optimizer import LightningOptimizer
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor
from torch.nn.functional import mse_loss

from timbrekit.batches import Aligned, Needs
from timbrekit.errors import UserError
from timbrekit.instruments import ENSEMBLE, canonical_name
from timbrekit.rendering.note_library import find_library
from timbrekit.spectra import griffin_lim, stft
from zoo.bases.disentangling.network import (
    FFT,
    HOP,
    SAMPLE_RATE,
    THRESHOLDS,
    AccuracyByThreshold,
    Codes,
    Network,
    binary_neurons,
    class_weights,
    pooled,
    silence_loss,
    weighted_loss,
)
from zoo.layers.optimization import descend, optimizer_for, scale_rate
from zoo.transcriber import Transcriber


class Disentangler(Transcriber):
    """Predicts a multi-track piano roll through a timbre code that is disentangled from pitch.

    A subclass gives `make_network`. The defaults are the paper's size and recipe.

    Args:
        instruments: Names of the instruments, one for each track of the piano roll. None gives the paper's nine: piano,
            guitar, electric guitar, trumpet, saxophone, bass, violin, cello and flute.
        classifiers: Whether to train instrument and pitch classifiers on the codes. False gives the paper's baseline,
            which has no classifiers and so no adversarial step.
        adversarial: Whether to train the encoders adversarially, to remove pitch from the timbre code and, in DuoAE,
            timbre from the pitch code. It has no effect if `classifiers` is false.
        roll_weight: Weight of the binary cross-entropy loss on the multi-track piano roll.
        pitch_weight: Weight of the pitch classification losses, including the adversarial one.
        instrument_weight: Weight of the instrument classification losses, including DuoAE's adversarial one.
        active_weight: Weight of active cells (the positive class) relative to inactive ones, in the piano-roll and
            classification losses. 1 weights them equally.
        editing_weight: Weight of the mean squared error of the audio-editing network, which maps a piano roll to a
            spectrogram. 0 leaves that network out, so that only the `+rendered` variant can produce audio.
        playback: How a roll becomes audio when no variant is named: by the audio-editing `network`, or `rendered` with
            a SoundFont.
        optimizer: Optimiser and learning-rate schedule. `sgd` has momentum 0.9 and weight decay 1e-4, sums the loss
            over the batch, and divides the learning rate by 3 after 70 % of the run. `adam` is AdamW with weight decay
            0.02, a warm-up of 100 steps and a cosine decay to zero. `muon` has the same schedule, and learns more
            in a short run.
        learning_rate: Peak learning rate of the schedule that `optimizer` selects.
        bias_rate_scale: Multiple of the learning rate for the biases and batch-norm gains of the roll decoder and the
            classifiers. Few cells of a roll are active, so nearly every logit must fall far below zero. Under `adam`
            and `muon`, whose steps do not grow with the gradient, that is slow at 1.
        longest_gradient: Gradient clipping threshold: the maximum L2 norm of the gradient over all parameters.
    """

    hop = HOP
    active_frames: Tensor
    pool_frames = True  # as in the authors' code, outputs and targets are max-pooled over pairs of frames
    adversarial_every = 1
    rounds = 32  # of Griffin-Lim

    def __init__(
        self,
        instruments: list[str] | None = None,
        classifiers: bool = True,
        adversarial: bool = True,
        roll_weight: float = 90.0,
        pitch_weight: float = 9.0,
        instrument_weight: float = 1.0,
        active_weight: float = 10.0,
        editing_weight: float = 1.0,
        playback: Literal["network", "rendered"] = "network",
        optimizer: Literal["sgd", "adam", "muon"] = "sgd",
        learning_rate: float = 0.01,
        bias_rate_scale: float = 1.0,
        longest_gradient: float = 10.0,
    ) -> None:
        super().__init__([canonical_name(name) for name in instruments or ENSEMBLE])
        self.save_hyperparameters()
        if len(set(self.instruments)) < len(self.instruments):
            raise UserError("instruments must be all different.")
        if bias_rate_scale <= 0:
            raise UserError("bias_rate_scale must be above 0.")
        self.automatic_optimization = False
        self.network = self.make_network(len(self.instruments), classifiers, editor=editing_weight > 0)
        if playback == "rendered":
            self.soundfont = find_library()
        self.register_buffer("active_frames", torch.zeros(len(self.instruments)))
        self.accuracies = AccuracyByThreshold()

    def make_network(self, instruments: int, classifiers: bool, editor: bool) -> Network:
        raise NotImplementedError

    @property
    def needs(self) -> Needs:
        return Needs("aligned", SAMPLE_RATE, HOP, instruments=self.instruments)

    def training_step(self, batch: Aligned, batch_idx: int = 0) -> Tensor:
        settings, optimizer = self.hparams, cast(LightningOptimizer, self.optimizers())
        self.active_frames += batch.roll.amax(2).sum((0, 2))
        scale = len(batch.roll) if settings["optimizer"] == "sgd" else 1
        features = self.network.input_features(batch.audio)
        terms = self._terms(batch, features)
        total = torch.stack(list(terms.values())).sum()
        descend(self, optimizer, scale * total, self._rate, counted=True)
        if settings["adversarial"] and settings["classifiers"] and self.batches_seen % self.adversarial_every == 0:
            terms["adversarial"] = self.adversarial_loss(features, batch.roll.shape[-1])
            descend(self, optimizer, scale * terms["adversarial"], self._rate, counted=False)
        self.log_metrics({"loss": total, **terms})
        return total.detach()

    def losses(self, batch: Aligned) -> dict[str, Tensor]:
        return self._terms(batch, self.network.input_features(batch.audio))

    def roll_losses(self, codes: Codes, logits: Tensor, roll: Tensor, features: Tensor) -> dict[str, Tensor]:
        return {"roll": self.hparams["roll_weight"] * weighted_loss(logits, roll, self.hparams["active_weight"])}

    def classifier_losses(self, codes: Codes, roll: Tensor) -> dict[str, Tensor]:
        settings, terms = self.hparams, {}
        tasks: dict[str, tuple[Tensor, Any, float]] = {
            "instruments": (roll.amax(2), class_weights(self.active_frames)[:, None], settings["instrument_weight"]),
            "pitches": (roll.amax(1), 1.0, settings["pitch_weight"]),
        }
        for name, classifier in self.network.classifiers.items():
            wanted, factor, weight = tasks[name.removeprefix("stray_")]
            code = codes.timbre if name in ("instruments", "stray_pitches") else codes.pitch[0]
            logits = classifier(code if name in tasks else code.detach(), roll.shape[-1])
            terms[name] = weight * weighted_loss(logits, wanted, factor * settings["active_weight"])
        return terms

    def editing_losses(self, batch: Aligned, logits: Tensor, timbre: Tensor) -> dict[str, Tensor]:
        """The audio-editing network rebuilds the spectrogram from the predicted roll, thresholded by binary neurons."""
        assert self.network.editor is not None
        output = self.network.editor(binary_neurons(logits), timbre).float()
        return {
            "editing": self.hparams["editing_weight"] * mse_loss(output, stft(batch.audio, FFT, HOP).abs().mT.log1p())
        }

    def adversarial_loss(self, features: Tensor, frames: int) -> Tensor:
        """The loss of the step that trains only the encoders."""
        return self.entanglement(self.network.encode(features), frames)

    def entanglement(self, codes: Codes, frames: int) -> Tensor:
        """How much pitch a classifier finds in the timbre code."""
        return self.hparams["pitch_weight"] * silence_loss(self.network.adversary("pitches"), codes.timbre, frames)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        optimizer = self._optimizer()
        if self.hparams["bias_rate_scale"] != 1:
            weights = chain(self.network.decoder.parameters(), self.network.classifiers.parameters())
            scale_rate(optimizer, (weight for weight in weights if weight.ndim == 1), self.hparams["bias_rate_scale"])
        return optimizer

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        torch.nn.utils.clip_grad_norm_(self.parameters(), self.hparams["longest_gradient"])

    def on_validation_epoch_end(self) -> None:
        """In training, set the threshold to the one with the best transcription accuracy on the validation batches."""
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
        codes = codes if timbre is None else Codes(timbre[None], codes.pitch)
        return self.network.decode(codes, 1 + len(audio) // HOP)[0].float().sigmoid()

    def play_roll(self, roll: Tensor, timbre: Tensor, samples: int) -> Tensor:
        return griffin_lim(self.magnitudes_of(roll, timbre), HOP, samples, self.rounds)

    def magnitudes_of(self, roll: Tensor, timbre: Tensor) -> Tensor:
        """The audio-editing network's spectrogram of one roll, shaped (bins, frames)."""
        if self.network.editor is None:
            raise UserError(f"these weights have no audio-editing network. Ask for {self.name}+rendered.")
        return self.network.editor(roll[None].float(), timbre[None])[0].float().clamp_max(10).expm1().T

    def _terms(self, batch: Aligned, features: Tensor) -> dict[str, Tensor]:
        codes = self.network.encode(features)
        logits = self.network.decode(codes, batch.roll.shape[-1])
        if self._trainer is not None and self.trainer.validating:
            self.accuracies.update(logits.float().sigmoid(), batch.roll)
        roll = pooled(batch.roll) if self.pool_frames else batch.roll
        terms = self.roll_losses(codes, logits, roll, features) | self.classifier_losses(codes, roll)
        return terms if self.network.editor is None else terms | self.editing_losses(batch, logits, codes.timbre)

    def _optimizer(self) -> torch.optim.Optimizer:
        if self.hparams["optimizer"] == "sgd":
            return torch.optim.SGD(self.parameters(), self.hparams["learning_rate"], momentum=0.9, weight_decay=1e-4)
        if self.hparams["optimizer"] == "muon":
            return optimizer_for(self, "muon", betas=(0.9, 0.99))
        return torch.optim.AdamW(self.parameters(), betas=(0.9, 0.99), weight_decay=0.02)

    @property
    def _rate(self) -> float:
        steps = self.trainer.estimated_stepping_batches
        done = (self.batches_seen - 1) / steps if steps > 0 else 0.0
        if self.hparams["optimizer"] == "sgd":
            return self.hparams["learning_rate"] / (3 if done >= 0.7 else 1)
        return self.hparams["learning_rate"] * min(self.batches_seen / 100, 1) * (1 + math.cos(math.pi * done)) / 2
