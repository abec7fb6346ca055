"""Our adaptation of DuoAE."""

from typing import Any

from timbrekit.errors import UserError
from zoo.bases.disentangling.adapted import AdaptedDisentangler
from zoo.duo_ae.module import DuoAE


class AdaptedDuoAE(AdaptedDisentangler, DuoAE):
    """DuoAE with our changes. It takes the arguments of `AdaptedDisentangler` and of `DuoAE`."""

    two_encoders = True

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        if self.is_keyed and (self.hparams["target"] == "cqt" or self.hparams["timbre_rate_scale"] != 1):
            raise UserError("target: cqt and timbre_rate_scale are only for network: published.")
