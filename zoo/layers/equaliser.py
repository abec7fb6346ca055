"""One fixed linear-phase filter that gives a clip another's long-term spectrum, as a mastering equaliser can."""

import torch
from torch import Tensor

from timbrekit.spectra import power_spectrogram
from zoo.layers.synthesis import convolve

_TAPS = 2048
_BLOCK = 512 * _TAPS  # samples analysed at once, which bounds the memory


def matching_response(audio: Tensor, reference: Tensor, smoothing: float = 0.25, limit_db: float = 30.0) -> Tensor:
    """The filter's impulse response. Both spectra are smoothed by a Gaussian of `smoothing` octaves."""
    limit = 10 ** (limit_db / 20)
    gains = (_spectrum(reference, smoothing) / _spectrum(audio, smoothing)).sqrt().clamp(1 / limit, limit)
    return torch.fft.irfft(gains).roll(_TAPS // 2) * torch.hann_window(_TAPS, device=gains.device)


def equalised(audio: Tensor, response: Tensor) -> Tensor:
    """`audio` through a `matching_response`, with no delay."""
    return convolve(audio, response, len(audio) + _TAPS // 2)[_TAPS // 2 :]


def _spectrum(audio: Tensor, smoothing: float) -> Tensor:
    """The smoothed power in each bin, as a fraction of the total, with a floor 100 dB below the total."""
    mean, power = audio.mean(), audio.new_zeros(_TAPS // 2 + 1)
    for block in audio.split(_BLOCK):
        power += power_spectrogram(block - mean, _TAPS, _TAPS // 2).sum(dim=-1)
    octaves = torch.arange(len(power), device=audio.device).clamp_min(1).log2()
    windows = torch.softmax(-0.5 * ((octaves[:, None] - octaves) / smoothing) ** 2, dim=-1)
    return windows @ (power / power.sum().clamp_min(1e-20)) + 1e-10
