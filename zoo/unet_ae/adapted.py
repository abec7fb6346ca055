"""Our adaptation of UnetAE."""

from typing import Any

from timbrekit.errors import UserError
from zoo.bases.disentangling.adapted import AdaptedDisentangler
from zoo.unet_ae.module import UnetAE


class AdaptedUnetAE(AdaptedDisentangler, UnetAE):
    """UnetAE with our changes. It takes the arguments of `AdaptedDisentangler` and of `UnetAE` too.

    Args:
        freeze_pitch_classifier: Whether the model takes the frozen pitch classifier of the shipped `duo-ae+published`
            when `pitch_classifier` names no file. If false, one is trained along with the model. It has no effect on
            the `keyed` network, or if `classifiers` is false.
    """

    two_encoders = False

    def __init__(self, *, freeze_pitch_classifier: bool = True, **arguments: Any) -> None:
        super().__init__(**arguments)
        if self.is_keyed and (self.hparams["pitch_classifier"] or not self.hparams["skips"]):
            raise UserError("skips: false and pitch_classifier are only for network: published.")
        self.freeze_pitch_classifier = freeze_pitch_classifier and not self.is_keyed
