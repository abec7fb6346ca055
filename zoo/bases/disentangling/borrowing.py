"""UnetAE's pitch classifier, which the paper takes from a DuoAE that was trained first."""

import logging
from pathlib import Path

from torch import nn

from checkpoints.shipped import shipped_file, shipped_names
from checkpoints.weights import load_part

log = logging.getLogger(__name__)
SHIPPED = "duo-ae+published"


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
