"""The multi-resolution STFT loss and the log-mel losses that the methods share."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import l1_loss, mse_loss

from timbrekit.spectra import mel_filters, power_spectrogram
from timbrekit.spectra.precision import full_precision

FFT_SIZES = (2048, 1024, 512, 256, 128, 64)
_BAND_FLOOR = 1e-5  # of power: about 75 dB under a note at the working level


def spectral_loss(
    output: Tensor,
    target: Tensor,
    sizes: Sequence[int] = FFT_SIZES,
    floor: float = 1e-5,
    log_weight: float = 1.0,
    relative: bool = False,
) -> Tensor:
    """Multi-resolution STFT loss: the L1 distance of the magnitudes, plus `log_weight` times that of their logarithms.

    The terms are summed over the FFT `sizes`, and `floor` is added before the logarithm. If `relative`, the first term
    is the spectral convergence instead: the norm of the difference divided by the norm of the target.
    """
    terms = []
    for size in sizes:
        made, wanted = ((power_spectrogram(audio, size, size // 4) + 1e-16).sqrt() for audio in (output, target))
        terms.append((made - wanted).norm() / (wanted + floor).norm() if relative else l1_loss(made, wanted))
        if log_weight:
            terms.append(log_weight * l1_loss((made + floor).log(), (wanted + floor).log()))
    return torch.stack(terms).sum()


def band_loss(made: Tensor, wanted: Tensor, sample_rate: int) -> Tensor:
    """The mean squared difference of the log mel bands of two STFTs' magnitudes, shaped (..., bins)."""
    filters = mel_filters(sample_rate, 2 * (made.shape[-1] - 1), 128).to(made.device).T
    with full_precision():
        ours, theirs = ((magnitudes.square() @ filters + _BAND_FLOOR).log() / 2 for magnitudes in (made, wanted))
    return mse_loss(ours, theirs)


def long_term_loss(output: Tensor, target: Tensor, sample_rate: int) -> Tensor:
    """The mean absolute difference of two batches' long-term spectra: each mel band's log power over the whole batch.

    A loss on each cell of a spectrogram finds that cell's median. That lies far below the mean power wherever a band is
    faint or seldom sounds, so it leaves the output dull.
    """
    filters = mel_filters(sample_rate, 2048, 32).to(output.device).T
    with full_precision():
        made, wanted = (power_spectrogram(audio, 2048, 1024).mean((0, 2)) @ filters for audio in (output, target))
    return l1_loss((made + 1e-9).log(), (wanted + 1e-9).log()) / 2
