"""Style transfer by the Gram matrices of a frozen random convolution."""

import math
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from timbrekit.spectra import griffin_lim, power_spectrogram
from zoo.baselines.gram_style.card import CARD
from zoo.method import Method

_FFT, _HOP = 2048, 512


# The frozen random convolution, and the distance between Gram matrices.


class RandomFeatures(nn.Module):
    """(bins, frames) to (filters, frames - kernel + 1). The weights follow from a fixed seed, so none are stored."""

    weight: Tensor

    def __init__(self, bins: int, filters: int, kernel: int) -> None:
        super().__init__()
        self.kernel = kernel
        weight = torch.randn(filters, kernel * bins, generator=torch.Generator().manual_seed(0))
        self.register_buffer("weight", weight * math.sqrt(4 / (kernel * (bins + filters))), persistent=False)

    def forward(self, spectrogram: Tensor) -> Tensor:
        # As one matrix product, which a CPU does faster than this very wide convolution.
        patches = spectrogram.T.unfold(0, self.kernel, 1).mT.flatten(1)
        return (patches @ self.weight.T).T.relu()


def gram_distance(features: Tensor, style: Tensor) -> Tensor:
    """The summed squared difference between the Gram matrices, 0.5 F F^T / frames, of `features` and `style`.

    It is computed from three frames-by-frames products, so no filters-by-filters matrix is built.
    """
    features, style = (side / math.sqrt(2 * side.shape[1]) for side in (features, style))
    # The three sums nearly cancel, so they are taken in float64 on the devices that have it. Apple's GPUs do not.
    widest = torch.float64 if features.is_cpu or features.is_cuda else torch.float32
    own, across, theirs = (
        (a.T @ b).to(widest).square().sum() for a, b in ((features, features), (features, style), (style, style))
    )
    return (own - 2 * across + theirs).float()


class GramStyle(Method):
    """Gram-matrix style transfer. The defaults are those of Cífka et al. (2021), which gave the published results.

    Args:
        filters: Number of filters in the frozen random convolution that extracts the features.
        kernel: Width of the random convolution, in spectrogram frames (512 samples apart).
        style_ratio: Weight of the style loss relative to the content loss.
        iterations: Largest number of L-BFGS iterations for each chunk of the input.
        start: Initial value of the optimised spectrogram: faint Gaussian `noise`, or the `content`'s spectrogram.
        spectrum: Spectrogram that is optimised. `power` is ln(1 + power / mean power), as in Cífka et al.; `magnitude`
            is ln(1 + magnitude), as in Ulyanov and Lebedev.
        phase_rounds: Number of Griffin-Lim iterations.
    """

    card = CARD

    def __init__(
        self,
        filters: int = 4096,
        kernel: int = 11,
        style_ratio: float = 10**-2.1,
        iterations: int = 100,
        start: Literal["noise", "content"] = "noise",
        spectrum: Literal["power", "magnitude"] = "power",
        phase_rounds: int = 32,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.features = RandomFeatures(_FFT // 2 + 1, filters, kernel)
        self.style_share, self.iterations = style_ratio / (1 + style_ratio), iterations
        self.start, self.spectrum, self.phase_rounds = start, spectrum, phase_rounds

    def transfer(self, content: Tensor, reference: Tensor | None = None) -> Tensor:
        assert reference is not None
        with torch.inference_mode(False), torch.enable_grad():  # L-BFGS needs gradients, even in inference
            optimised = self._search(self._spectrogram(content.clone()), self._spectrogram(reference.clone()))
        linear = optimised.nan_to_num(0).clamp(0, 40).expm1()[:, : 1 + len(content) // _HOP]
        return griffin_lim(linear.sqrt() if self.spectrum == "power" else linear, _HOP, len(content), self.phase_rounds)

    def _spectrogram(self, audio: Tensor) -> Tensor:
        """The log-compressed spectrogram, padded with silence to at least the width of the kernel."""
        power = power_spectrogram(audio, _FFT, _HOP)
        linear = power / power.mean().clamp_min(1e-20) if self.spectrum == "power" else power.sqrt()
        return pad(linear.log1p(), (0, max(0, self.features.kernel - power.shape[-1])))

    def _search(self, content: Tensor, reference: Tensor) -> Tensor:
        content_features, style = self.features(content), self.features(reference)
        noise = 1e-3 * torch.randn(content.shape, generator=torch.Generator().manual_seed(0)).to(content.device)
        estimate = (content.contiguous().clone() if self.start == "content" else noise).requires_grad_()
        optimizer = torch.optim.LBFGS([estimate], max_iter=self.iterations, tolerance_grad=1e-5)

        def loss() -> Tensor:
            optimizer.zero_grad()
            features = self.features(estimate)
            content_loss, style_loss = (features - content_features).square().sum(), gram_distance(features, style)
            total = 0.5 * ((1 - self.style_share) * content_loss + self.style_share * style_loss)
            total.backward()
            return total.detach()

        optimizer.step(loss)
        return estimate.detach()
