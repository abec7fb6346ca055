"""The self-supervised VQ-VAE for one-shot style transfer."""

from typing import Any

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor
from torch.nn.functional import mse_loss

from timbrekit.batches import Pairs
from timbrekit.errors import UserError
from zoo.layers.optimization import OptimizerName, Schedule, scheduled
from zoo.layers.quantiser import Quantised, Quantiser
from zoo.method import Method, Request
from zoo.ss_vq_vae.card import CARD
from zoo.ss_vq_vae.network import HOP, SAMPLE_RATE, BinNetwork, Network, audio_of, magnitudes_of


class SSVQVAE(Method):
    """SS-VQ-VAE (Cífka et al., 2021): a clip is rebuilt from its codes and the style of another clip of its track.

    The defaults are the paper's size and recipe.

    Args:
        width: Number of channels in the hidden layers, 2 or more.
        head_width: Number of units in the last GRU, whose output is then projected to the bins. None gives it a unit
            for each bin, as in the paper, which is most of a narrow network's cost.
        codes: Number of vectors in the codebook.
        code_size: Dimension of each codebook vector.
        restart_after: Number of training batches after which an unused code is reset to an encoder output, to prevent
            codebook collapse. 0 never resets a code. Any other value also initialises the codebook from the data.
        commitment: Weight of the commitment loss, which pulls the encoder's outputs towards their codes.
        rounds: Number of Griffin-Lim iterations.
        learning_rate: Learning rate of the optimiser, or its peak with the `one_cycle` schedule.
        schedule: Learning-rate schedule. `constant` keeps `learning_rate` throughout. `one_cycle` warms up to it over
            the first twentieth of the run, then decays along a cosine to almost zero.
        optimizer: The optimiser: `adam`, as in the paper, or `muon`, which learns more in a short run.
    """

    card = CARD

    def __init__(
        self,
        width: int = 1024,
        head_width: int | None = None,
        codes: int = 2048,
        code_size: int = 1024,
        restart_after: int = 0,
        commitment: float = 0.5,
        rounds: int = 32,
        learning_rate: float = 4e-4,
        schedule: Schedule = "constant",
        optimizer: OptimizerName = "adam",
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        if min(width, 2 if head_width is None else head_width) < 2:
            raise UserError("ss-vq-vae needs a width of 2 or more.")
        self.commitment, self.rounds = commitment, rounds
        quantiser = Quantiser(codes, code_size, restart_after, start_from_data=restart_after > 0)
        self.network = self.make_network(width, quantiser, head_width)

    def make_network(self, width: int, quantiser: Quantiser, head_width: int | None) -> Network:
        return BinNetwork(width, quantiser, head_width)

    def losses(self, batch: Pairs) -> dict[str, Tensor]:
        wanted = magnitudes_of(batch.first)
        codes = self.network.encode(wanted).codes
        style = self.network.describe(magnitudes_of(batch.second))
        rebuilt = self.network.decode(codes.vectors, None, style, wanted.shape[1]).float()
        return self.reconstruction_losses(rebuilt, wanted) | self.quantiser_losses(codes, wanted.shape[1])

    def reconstruction_losses(self, rebuilt: Tensor, wanted: Tensor) -> dict[str, Tensor]:
        """`rebuilt` is ln(1 + magnitude), and `wanted` the magnitudes."""
        return {"reconstruction": mse_loss(rebuilt, wanted.log1p())}

    def quantiser_losses(self, codes: Quantised, frames: int) -> dict[str, Tensor]:
        self.log_metrics(self.network.quantiser.metrics(codes.indices))
        codes_per_frame = codes.indices.shape[1] / frames  # the published code divides all sums by the frame count
        return {
            "codebook": codes_per_frame * codes.codebook_loss,
            "commitment": codes_per_frame * self.commitment * codes.commitment_loss,
        }

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return scheduled(self, self.hparams["optimizer"], self.hparams["learning_rate"], self.hparams["schedule"])

    def style_of(self, reference: Tensor) -> Tensor:
        """The style vector of mono audio at 16 kHz and the working level."""
        return self.network.describe(magnitudes_of(reference)[None])[0]

    def codes_of(self, content: Tensor, reference: Tensor | None) -> dict[str, Tensor]:
        found = self.content_codes(magnitudes_of(content))
        return found if reference is None else found | {"style": self.style_of(reference)}

    def content_codes(self, magnitudes: Tensor) -> dict[str, Tensor]:
        return self.timed(self.network.encode(magnitudes[None]).codes.indices[0])

    def timed(self, codes: Tensor) -> dict[str, Tensor]:
        """A clip's `codes`, and their `times` in seconds."""
        steps = torch.arange(len(codes), device=codes.device)
        return {"times": steps * self.network.frames_a_code * HOP / SAMPLE_RATE, "codes": codes}

    def play_codes(self, codes: Tensor, style: Tensor, samples: int) -> Tensor:
        """Decode what `codes_of` returned for a clip of `samples` samples into 16 kHz audio of that length."""
        vectors = self.network.quantiser.vectors_of(codes)[None]
        rebuilt = self.network.decode(vectors, None, style[None], 1 + samples // HOP)
        return audio_of(rebuilt[0].expm1(), samples, self.rounds, steady=False)

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        assert reference is not None
        if request.octave not in (0, "auto"):
            raise UserError(f"the paper's network of {self.name} cannot move the octave. Leave out --octave.")
        style = self.style_of(reference)
        return {"style": style if request.blend is None else style.lerp(self.style_of(request.blend), request.amount)}

    def transfer(self, content: Tensor, reference: Tensor | None = None, style: Tensor | None = None) -> Tensor:
        if style is None:
            assert reference is not None
            style = self.style_of(reference)
        return self.play_codes(self.codes_of(content, None)["codes"], style, len(content))
