"""Our adaptation of DuoAE and UnetAE, whose network shares its weights across the piano's keys."""

from typing import Any, ClassVar, Literal

from torch import Tensor
from torch.nn.functional import mse_loss

from timbrekit.batches import Aligned
from timbrekit.errors import UserError
from timbrekit.spectra import griffin_lim, stft
from timbrekit.spectra.transforms import with_steady_phases
from zoo.bases.disentangling.keyed import KeyedNetwork
from zoo.bases.disentangling.model import Disentangler
from zoo.bases.disentangling.network import FFT, HOP, SAMPLE_RATE, Codes, Network, binary_neurons
from zoo.layers.spectral_loss import band_loss


class AdaptedDisentangler(Disentangler):
    """Our changes to either model, each of which is off by default. A subclass lists it before the paper's class.

    Args:
        network: Architecture. `published` is the paper's convolutional network on the CQT. `keyed` shares its weights
            across the 88 piano keys (pitches), and so trains in far less time.
        width: Number of hidden units in the `keyed` network's timbre encoder and audio-editing network, 32 or more. Its
            other parts scale with it. The `published` network does not use it.
        pool_frames: Whether the outputs and targets of the roll decoder and the classifiers are max-pooled over pairs
            of frames, as in the authors' code. The `keyed` network does not use it.
        adversarial_every: Interval between adversarial steps, in batches. 1 takes such a step on every batch.
        naming_weight: Weight of a cross-entropy loss on each note's instrument and on each instrument's fraction of the
            notes. 0 disables it. Any other value needs the `keyed` network.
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
        follow_tuning: Whether input in another tuning is resampled to A = 440 Hz, and the output back again.
        follow_dynamics: Whether each note of the output is brought to the level of the input's note.
        follow_register: Whether `--octave auto` moves the music by octaves to the register of the reference. If false,
            it stays where it is.
    """

    two_encoders: ClassVar[bool]

    def __init__(
        self,
        *,
        network: Literal["published", "keyed"] = "published",
        width: int = 192,
        pool_frames: bool = True,
        adversarial_every: int = 1,
        naming_weight: float = 0.0,
        band_weight: float = 0.0,
        edits: Literal["predicted", "truth"] = "predicted",
        average_timbre: bool = False,
        sharpening: float = 1.0,
        rounds: int = 32,
        steady_phases: bool = False,
        follow_tuning: bool = False,
        follow_dynamics: bool = False,
        follow_register: bool = False,
        **paper: Any,
    ) -> None:
        if width < 32 or adversarial_every < 1:
            raise UserError("width must be 32 or more, and adversarial_every 1 or more.")
        if naming_weight and network != "keyed":
            raise UserError("naming_weight needs network: keyed. Change one of them.")
        self.is_keyed, self.pool_frames = network == "keyed", pool_frames and network == "published"
        super().__init__(**paper)
        self.adversarial_every, self.rounds = adversarial_every, rounds
        self.follow_tuning, self.follow_dynamics = follow_tuning, follow_dynamics
        self.follow_register = follow_register

    def make_network(self, instruments: int, classifiers: bool, editor: bool) -> Network:
        if self.is_keyed:
            return KeyedNetwork(instruments, self.two_encoders, self.hparams["width"], classifiers, editor)
        return super().make_network(instruments, classifiers, editor)

    def roll_losses(self, codes: Codes, logits: Tensor, roll: Tensor, features: Tensor) -> dict[str, Tensor]:
        terms = super().roll_losses(codes, logits, roll, features)
        if weight := self.hparams["naming_weight"]:
            terms["naming"] = weight * self.network.naming_loss(codes, roll)
        return terms

    def editing_losses(self, batch: Aligned, logits: Tensor, timbre: Tensor) -> dict[str, Tensor]:
        assert self.network.editor is not None
        settings, wanted = self.hparams, stft(batch.audio, FFT, HOP).abs().mT
        output = self.network.editor(
            batch.roll if settings["edits"] == "truth" else binary_neurons(logits), timbre
        ).float()
        terms = {"editing": settings["editing_weight"] * mse_loss(output, wanted.log1p())}
        if settings["band_weight"]:
            terms["bands"] = settings["band_weight"] * band_loss(output.expm1(), wanted, SAMPLE_RATE)
        return terms

    def chances_of(self, audio: Tensor, timbre: Tensor | None = None) -> Tensor:
        return super().chances_of(audio, None if timbre is None else self._as_given(timbre))

    def play_roll(self, roll: Tensor, timbre: Tensor, samples: int) -> Tensor:
        magnitudes = self.magnitudes_of(roll, self._as_given(timbre)) ** self.hparams["sharpening"]
        start = with_steady_phases(magnitudes, HOP) if self.hparams["steady_phases"] else magnitudes
        return griffin_lim(start, HOP, samples, self.rounds)

    def _as_given(self, timbre: Tensor) -> Tensor:
        return timbre.mean(-1, keepdim=True) if self.hparams["average_timbre"] else timbre
