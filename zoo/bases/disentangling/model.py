"""The LightningModule of DuoAE and UnetAE: training, transcription to a piano roll, and synthesis from the roll."""

import math
from itertools import chain
from typing import Any, ClassVar, Literal, cast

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
from timbrekit.spectra.phase_init import with_steady_phases
from zoo.bases.disentangling.borrowing import borrow_pitch_classifier
from zoo.bases.disentangling.keyed.network import KeyedNetwork
from zoo.bases.disentangling.network import FFT, HOP, SAMPLE_RATE, Codes, Network
from zoo.bases.disentangling.objective import (
    THRESHOLDS,
    AccuracyByThreshold,
    binary_neurons,
    pooled,
    rarity,
    silence_loss,
    weighted_loss,
)
from zoo.bases.disentangling.published import PublishedNetwork
from zoo.layers.adversarial import descend, scale_rate
from zoo.layers.schedule import optimizer_for
from zoo.layers.spectral_loss import band_loss
from zoo.transcriber import Transcriber


class Disentangler(Transcriber):
    """Predicts a multi-track piano roll through a timbre code that is disentangled from pitch.

    The defaults are the paper's, except for `pool_frames` and `freeze_pitch_classifier`, which `paper.yaml` turns on.

    Args:
        instruments: Names of the instruments, one for each track of the piano roll. None gives the paper's nine: piano,
            guitar, electric guitar, trumpet, saxophone, bass, violin, cello and flute.
        network: Architecture. `published` is the paper's convolutional network on the CQT. `keyed` shares its weights
            across the 88 piano keys (pitches), and so trains in far less time.
        width: Number of hidden units in the `keyed` network's timbre encoder and audio-editing network, 32 or more. Its
            other parts scale with it. The `published` network does not use it.
        skips: Whether UnetAE has its skip connections. False gives the paper's ablation, and is only for UnetAE with
            the `published` network.
        classifiers: Whether to train instrument and pitch classifiers on the codes. False gives the paper's baseline,
            which has no classifiers and so no adversarial step.
        adversarial: Whether to train the encoders adversarially, to remove pitch from the timbre code and, in DuoAE,
            timbre from the pitch code. It has no effect if `classifiers` is false.
        adversarial_every: Interval between adversarial steps, in batches. 1 takes such a step on every batch.
        pitch_classifier: Path to a DuoAE's exported weights, whose pitch classifier is loaded and frozen. It is only
            for UnetAE with the `published` network. None leaves the choice to `freeze_pitch_classifier`.
        roll_weight: Weight of the binary cross-entropy loss on the multi-track piano roll.
        pitch_weight: Weight of the pitch classification losses, including the adversarial one.
        instrument_weight: Weight of the instrument classification losses, including DuoAE's adversarial one.
        naming_weight: Weight of a cross-entropy loss on each note's instrument and on each instrument's fraction of the
            notes. 0 disables it. Any other value needs the `keyed` network.
        active_weight: Weight of active cells (the positive class) relative to inactive ones, in the piano-roll and
            classification losses. 1 weights them equally.
        editing_weight: Weight of the mean squared error of the audio-editing network, which maps a piano roll to a
            spectrogram. 0 leaves that network out, so that only the `+rendered` variant can produce audio.
        band_weight: Weight of the audio-editing network's second loss, on log mel bands, which is sensitive to quiet
            partials. 0 disables it.
        edits: The piano roll that the audio-editing network receives in training. `predicted` is the model's own,
            thresholded by binary neurons with a straight-through gradient. `truth` is the ground truth.
        average_timbre: Whether to average the reference's timbre code over time at inference. If false, the `published`
            network repeats or crops the code to the input's length. The `keyed` network always averages it.
        sharpening: Exponent applied to the predicted STFT magnitudes at inference. Values above 1 counter the
            over-smoothing that a mean squared error causes, and 1 changes nothing.
        rounds: Number of Griffin-Lim iterations.
        steady_phases: Whether Griffin-Lim starts from the phases of stationary sinusoids at the spectral peaks, which
            needs fewer iterations. If false, it starts from random phases.
        optimizer: Optimiser and learning-rate schedule. `sgd` has momentum 0.9 and weight decay 1e-4, sums the loss
            over the batch, and divides the learning rate by 3 after 70 % of the run. `adam` is AdamW with weight decay
            0.02, a warm-up of 100 steps and a cosine decay to zero. `muon` has the same schedule, and learns more
            in a short run.
        learning_rate: Peak learning rate of the schedule that `optimizer` selects.
        longest_gradient: Gradient clipping threshold: the maximum L2 norm of the gradient over all parameters.
        pool_frames: Whether the outputs and targets of the roll decoder and the classifiers are max-pooled over pairs
            of frames, as in the authors' code. The `keyed` network does not use it.
        freeze_pitch_classifier: Whether UnetAE takes the frozen pitch classifier of the shipped `duo-ae+published` when
            `pitch_classifier` names no file. If false, one is trained along with the model. It has no effect on the
            `keyed` network, or if `classifiers` is false.
        target: The decoder's target. `cqt` gives the paper's ablation of DuoAE, whose decoder rebuilds the input under
            a mean squared error. The roll then has each key that one classifier finds, on each instrument that the
            other finds.
        playback: How a roll becomes audio when no variant is named: by the audio-editing `network`, or `rendered` with
            a SoundFont.
        follow_tuning: Whether input in another tuning is resampled to A = 440 Hz, and the output back again.
        follow_dynamics: Whether each note of the output is brought to the level of the input's note.
        bias_rate_scale: Multiple of the learning rate for the biases and batch-norm gains of the roll decoder and the
            classifiers. Few cells of a roll are active, so nearly every logit must fall far below zero. Under `adam`
            and `muon`, whose steps do not grow with the gradient, that is slow at 1.
        timbre_rate_scale: Multiple of the learning rate for DuoAE's timbre encoder. At 1 the `published` decoder learns
            to read the notes from the timbre code, and a crossover then plays the reference's. Lower values let the
            pitch encoder learn them first. It is only for DuoAE with the `published` network.
        timbre_rate_steps: Number of steps for which `timbre_rate_scale` holds, after which that encoder has the full
            rate. None holds it for the whole run.
        follow_register: Whether `--octave auto` moves the music by octaves to the register of the reference. If false,
            it stays where it is.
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
        optimizer: Literal["sgd", "adam", "muon"] = "sgd",
        learning_rate: float = 0.01,
        longest_gradient: float = 10.0,
        pool_frames: bool = False,
        freeze_pitch_classifier: bool = False,
        target: Literal["roll", "cqt"] = "roll",
        playback: Literal["network", "rendered"] = "network",
        follow_tuning: bool = False,
        follow_dynamics: bool = False,
        bias_rate_scale: float = 1.0,
        timbre_rate_scale: float = 1.0,
        timbre_rate_steps: int | None = None,
        follow_register: bool = False,
    ) -> None:
        super().__init__([canonical_name(name) for name in instruments or ENSEMBLE])
        self.save_hyperparameters()
        self.follow_tuning, self.follow_dynamics = follow_tuning, follow_dynamics
        self.follow_register = follow_register
        if width < 32 or adversarial_every < 1 or len(set(self.instruments)) < len(self.instruments):
            raise UserError("width must be 32 or more, adversarial_every 1 or more, and instruments all different.")
        if min(bias_rate_scale, timbre_rate_scale) <= 0:
            raise UserError("bias_rate_scale and timbre_rate_scale must be above 0.")
        if timbre_rate_scale != 1 and not (self.two_encoders and network == "published"):
            raise UserError("timbre_rate_scale is only for duo-ae with network: published.")
        if timbre_rate_steps is not None and (timbre_rate_scale == 1 or timbre_rate_steps < 0):
            raise UserError("timbre_rate_steps must be 0 or more, and needs a timbre_rate_scale other than 1.")
        if (pitch_classifier or not skips) and (self.two_encoders or network != "published"):
            raise UserError("skips: false and pitch_classifier are only for unet-ae with network: published.")
        if naming_weight and network != "keyed":
            raise UserError("naming_weight needs network: keyed. Change one of them.")
        if pitch_classifier and not classifiers:
            raise UserError("pitch_classifier needs classifiers: true. Change one of them.")
        if freeze_pitch_classifier and self.two_encoders:
            raise UserError("freeze_pitch_classifier is only for unet-ae. DuoAE trains its own.")
        if target == "cqt" and not (self.two_encoders and classifiers and network == "published"):
            raise UserError("target: cqt is only for duo-ae with network: published and classifiers: true.")
        self.automatic_optimization = False
        self._pools = pool_frames and network == "published"
        self._borrows = bool(pitch_classifier) or (freeze_pitch_classifier and classifiers and network == "published")
        count, has_editor = len(self.instruments), editing_weight > 0
        self.network: Network = (
            PublishedNetwork(count, self.two_encoders, skips, classifiers, has_editor, pool_frames, target == "cqt")
            if network == "published"
            else KeyedNetwork(count, self.two_encoders, width, classifiers, has_editor)
        )
        if pitch_classifier:
            self.network.classifiers["stray_pitches"].requires_grad_(False)
        if playback == "rendered":
            self.soundfont = find_library()
        self.register_buffer("active_frames", torch.zeros(count))
        self.accuracies = AccuracyByThreshold()

    @property
    def needs(self) -> Needs:
        return Needs("aligned", SAMPLE_RATE, HOP, instruments=self.instruments)

    def setup(self, stage: str) -> None:
        if stage == "fit" and self._borrows:
            borrow_pitch_classifier(self.network.classifiers["stray_pitches"], self.hparams["pitch_classifier"])

    def configure_optimizers(self) -> OptimizerLRScheduler:
        optimizer = self._optimizer()
        if self.hparams["bias_rate_scale"] != 1:
            weights = chain(self.network.decoder.parameters(), self.network.classifiers.parameters())
            scale_rate(optimizer, (weight for weight in weights if weight.ndim == 1), self.hparams["bias_rate_scale"])
        if self.hparams["timbre_rate_scale"] != 1:
            scale_rate(optimizer, self.network.encoders[0].parameters(), self.hparams["timbre_rate_scale"])
        return optimizer

    def training_step(self, batch: Aligned, batch_idx: int = 0) -> Tensor:
        settings, optimizer = self.hparams, cast(LightningOptimizer, self.optimizers())
        if settings["timbre_rate_steps"] is not None and self.batches_seen > settings["timbre_rate_steps"]:
            scale_rate(optimizer.optimizer, self.network.encoders[0].parameters(), 1)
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
        """Penalises pitch found in the timbre code and, in DuoAE, instruments found in the pitch code.

        Its gradient reaches only the encoders.
        """
        codes, heads = self.network.encode(features), self.network.classifiers
        pitches, instruments = (
            heads[f"stray_{name}" if f"stray_{name}" in heads else name] for name in ("pitches", "instruments")
        )
        loss = self.hparams["pitch_weight"] * silence_loss(pitches, codes.timbre, frames)
        if self.two_encoders:
            loss = loss + self.hparams["instrument_weight"] * silence_loss(instruments, codes.pitch[0], frames)
        return loss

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

    def _optimizer(self) -> torch.optim.Optimizer:
        if self.hparams["optimizer"] == "sgd":
            return torch.optim.SGD(self.parameters(), self.hparams["learning_rate"], momentum=0.9, weight_decay=1e-4)
        if self.hparams["optimizer"] == "muon":
            return optimizer_for(self, "muon", betas=(0.9, 0.99))
        return torch.optim.AdamW(self.parameters(), betas=(0.9, 0.99), weight_decay=0.02)

    def _as_given(self, timbre: Tensor) -> Tensor:
        return (timbre.mean(-1, keepdim=True) if self.hparams["average_timbre"] else timbre)[None]

    def _terms(self, batch: Aligned, features: Tensor) -> dict[str, Tensor]:
        settings, codes = self.hparams, self.network.encode(features)
        logits = self.network.decode(codes, batch.roll.shape[-1])
        if self._trainer is not None and self.trainer.validating:
            self.accuracies.update(logits.float().sigmoid(), batch.roll)
        roll = pooled(batch.roll) if self._pools else batch.roll
        if settings["target"] == "cqt":
            terms = {"cqt": self.network.cqt_loss(codes, features, roll.shape[-1])}
        else:
            terms = {"roll": settings["roll_weight"] * weighted_loss(logits, roll, settings["active_weight"])}
        if settings["naming_weight"]:
            terms["naming"] = settings["naming_weight"] * self.network.naming_loss(codes, batch.roll)
        return terms | self._classifying(codes, roll) | self._editing(batch, logits, codes.timbre)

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
        output = self.network.editor(
            batch.roll if settings["edits"] == "truth" else binary_neurons(logits), timbre
        ).float()
        terms = {"editing": settings["editing_weight"] * mse_loss(output, wanted.log1p())}
        if settings["band_weight"]:
            terms["bands"] = settings["band_weight"] * band_loss(output.expm1(), wanted, SAMPLE_RATE)
        return terms

    @property
    def _rate(self) -> float:
        steps = self.trainer.estimated_stepping_batches
        done = (self.batches_seen - 1) / steps if steps > 0 else 0.0
        if self.hparams["optimizer"] == "sgd":
            return self.hparams["learning_rate"] / (3 if done >= 0.7 else 1)
        return self.hparams["learning_rate"] * min(self.batches_seen / 100, 1) * (1 + math.cos(math.pi * done)) / 2
