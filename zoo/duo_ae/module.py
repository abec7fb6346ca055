"""DuoAE. `zoo.bases.disentangling` has the layers and the training step that it shares with the paper's UnetAE."""

from typing import Any, Literal, cast

import torch
from lightning.pytorch.core.optimizer import LightningOptimizer
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from timbrekit.batches import Aligned
from timbrekit.errors import UserError
from timbrekit.symbolic.notes import KEYS
from zoo.bases.disentangling.model import Disentangler
from zoo.bases.disentangling.network import Codes, Network, silence_loss
from zoo.bases.disentangling.published import Decoder, Encoder, PublishedNetwork, wide_plan
from zoo.duo_ae.card import CARD
from zoo.layers.optimization import scale_rate


class DuoAE(Disentangler):
    """DuoAE (Hung et al., 2018): a multi-track piano roll is decoded from a timbre code and a pitch code alone.

    Each code has an encoder and a classifier. The classifiers then read each other's code, and the encoders learn to
    leave them nothing to find. It takes the arguments of `Disentangler` too.

    Args:
        target: The decoder's target. `cqt` gives the paper's ablation, whose decoder rebuilds the input under a mean
            squared error. The roll then has each key that one classifier finds, on each instrument that the other
            finds.
        timbre_rate_scale: Multiple of the learning rate for the timbre encoder. At 1 the decoder learns to read the
            notes from the timbre code, and a crossover then plays the reference's. Lower values let the pitch encoder
            learn them first.
        timbre_rate_steps: Number of steps for which `timbre_rate_scale` holds, after which that encoder has the full
            rate. None holds it for the whole run.
    """

    card = CARD

    def __init__(
        self,
        *,
        target: Literal["roll", "cqt"] = "roll",
        timbre_rate_scale: float = 1.0,
        timbre_rate_steps: int | None = None,
        **shared: Any,
    ) -> None:
        if timbre_rate_scale <= 0:
            raise UserError("timbre_rate_scale must be above 0.")
        if timbre_rate_steps is not None and (timbre_rate_scale == 1 or timbre_rate_steps < 0):
            raise UserError("timbre_rate_steps must be 0 or more, and needs a timbre_rate_scale other than 1.")
        super().__init__(**shared)
        if target == "cqt" and not self.hparams["classifiers"]:
            raise UserError("target: cqt needs classifiers: true. Change one of them.")

    def make_network(self, instruments: int, classifiers: bool, editor: bool) -> Network:
        rebuilds_cqt = self.hparams["target"] == "cqt"
        encoders = [Encoder(), Encoder()]  # of the timbre, and of the pitch
        decoder = Decoder(wide_plan(1 if rebuilds_cqt else instruments))
        classes = {"instruments": instruments, "pitches": KEYS} if classifiers else {}
        return PublishedNetwork(encoders, decoder, classes, instruments, editor, self.pool_frames, rebuilds_cqt)

    def roll_losses(self, codes: Codes, logits: Tensor, roll: Tensor, features: Tensor) -> dict[str, Tensor]:
        if self.hparams["target"] == "cqt":
            return {"cqt": self.network.cqt_loss(codes, features, roll.shape[-1])}
        return super().roll_losses(codes, logits, roll, features)

    def entanglement(self, codes: Codes, frames: int) -> Tensor:
        """The pitch found in the timbre code, and the instruments found in the pitch code."""
        pitches = super().entanglement(codes, frames)
        instruments = silence_loss(self.network.adversary("instruments"), codes.pitch[0], frames)
        return pitches + self.hparams["instrument_weight"] * instruments

    def configure_optimizers(self) -> OptimizerLRScheduler:
        optimizer = cast(torch.optim.Optimizer, super().configure_optimizers())
        if self.hparams["timbre_rate_scale"] != 1:
            scale_rate(optimizer, self.network.encoders[0].parameters(), self.hparams["timbre_rate_scale"])
        return optimizer

    def training_step(self, batch: Aligned, batch_idx: int = 0) -> Tensor:
        if (steps := self.hparams["timbre_rate_steps"]) is not None and self.batches_seen > steps:
            scale_rate(cast(LightningOptimizer, self.optimizers()).optimizer, self.network.encoders[0].parameters(), 1)
        return super().training_step(batch, batch_idx)
