"""UnetAE. `zoo.bases.disentangling` has the layers and the training step that it shares with the paper's DuoAE."""

import logging
from pathlib import Path
from typing import Any

from torch import nn

from checkpoints.shipped import shipped_file, shipped_names
from checkpoints.weights import load_part
from timbrekit.errors import UserError
from timbrekit.symbolic.notes import KEYS
from zoo.bases.disentangling.model import Disentangler
from zoo.bases.disentangling.network import Network
from zoo.bases.disentangling.published import Decoder, Encoder, PublishedNetwork
from zoo.unet_ae.card import CARD

log = logging.getLogger(__name__)
SHIPPED = "duo-ae+published"


class UnetAE(Disentangler):
    """UnetAE (Hung et al., 2018): a multi-track piano roll is decoded from a timbre code and skip connections.

    The skip connections carry the pitch. The frozen pitch classifier of a DuoAE reads the timbre code, and the encoder
    learns to leave it nothing to find. It takes the arguments of `Disentangler` too.

    Args:
        skips: Whether the network has its skip connections. False gives the paper's ablation.
        pitch_classifier: Path to a DuoAE's exported weights, whose pitch classifier is loaded and frozen. None takes
            that of the shipped `duo-ae+published`.
    """

    card = CARD
    freeze_pitch_classifier = True

    def __init__(self, *, skips: bool = True, pitch_classifier: str | None = None, **shared: Any) -> None:
        super().__init__(**shared)
        if pitch_classifier:
            if not self.hparams["classifiers"]:
                raise UserError("pitch_classifier needs classifiers: true. Change one of them.")
            self.network.adversary("pitches").requires_grad_(False)

    def make_network(self, instruments: int, classifiers: bool, editor: bool) -> Network:
        skips = self.hparams["skips"]
        encoder = Encoder(skips=range(3 * skips))
        plan = [(128, 64 * skips, 96, 64), (64, 32 * skips, 48, 32), (32, 16 * skips, 24, 16), (16, 0, 8, instruments)]
        classes = {"instruments": instruments, "stray_pitches": KEYS} if classifiers else {}
        return PublishedNetwork([encoder], Decoder(plan), classes, instruments, editor, self.pool_frames)

    def setup(self, stage: str) -> None:
        file = self.hparams["pitch_classifier"]
        if stage == "fit" and self.hparams["classifiers"] and (file or self.freeze_pitch_classifier):
            borrow_pitch_classifier(self.network.adversary("pitches"), file)


def borrow_pitch_classifier(classifier: nn.Module, file: str | None) -> None:
    """Load and freeze the classifier of the DuoAE in `file`, or else of the shipped one. With neither, only warn."""
    if not file and not shipped_names(SHIPPED):
        log.warning(
            "the paper gives UnetAE the frozen pitch classifier of a trained DuoAE, but %s is not installed. So one is "
            "trained along with the model, as in the authors' code. To follow the paper, fit and export duo-ae/paper, "
            "and name that file with --model.pitch_classifier.",
            SHIPPED,
        )
        return
    load_part(classifier, Path(file) if file else shipped_file(SHIPPED, "any"), "network.classifiers.pitches.")
    classifier.requires_grad_(False)
    log.info("the pitch classifier is that of %s, frozen", file or f"the shipped {SHIPPED}")
