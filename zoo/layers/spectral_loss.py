"""The one multi-resolution spectral loss."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import l1_loss

from timbrekit.spectra import power_spectrogram

FFT_SIZES = (2048, 1024, 512, 256, 128, 64)


def spectral_loss(output: Tensor, target: Tensor, sizes: Sequence[int] = FFT_SIZES, floor: float = 1e-5) -> Tensor:
    """Summed over FFT sizes: the mean absolute difference of the magnitudes, plus that of ln(magnitude + `floor`)."""
    terms = []
    for size in sizes:
        made, wanted = ((power_spectrogram(audio, size, size // 4) + 1e-16).sqrt() for audio in (output, target))
        terms.append(l1_loss(made, wanted) + l1_loss((made + floor).log(), (wanted + floor).log()))
    return torch.stack(terms).sum()
