from typing import Any

import torch
from torch import Tensor

from timbrekit.spectra import power_spectrogram
from zoo.baselines.eq_match.card import CARD
from zoo.layers.synthesis import convolve
from zoo.method import Method, Request

_TAPS = 2048
_BLOCK = 512 * _TAPS  # samples analysed at once, which bounds the memory


class EqMatch(Method):
    """Matches the reference's long-term spectrum with one fixed linear-phase filter, as a mastering equaliser can.

    Args:
        smoothing: Standard deviation, in octaves, of the Gaussian window that smooths the content's and the reference's
            spectra. With much less than the default, the filter follows the reference's notes instead of its timbre.
        limit_db: Largest boost or cut that the filter applies at any frequency, in dB.
    """

    card = CARD

    def __init__(self, smoothing: float = 0.25, limit_db: float = 30.0) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.smoothing, self.limit = smoothing, 10 ** (limit_db / 20)

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        assert reference is not None
        gains = (self._spectrum(reference) / self._spectrum(content)).sqrt().clamp(1 / self.limit, self.limit)
        return {"response": torch.fft.irfft(gains).roll(_TAPS // 2) * torch.hann_window(_TAPS, device=gains.device)}

    def transfer(self, content: Tensor, reference: Tensor | None = None, response: Tensor | None = None) -> Tensor:
        response = self.plan(content, reference, Request())["response"] if response is None else response
        return convolve(content, response, len(content) + _TAPS // 2)[_TAPS // 2 :]

    def _spectrum(self, audio: Tensor) -> Tensor:
        """The smoothed power in each bin, as a fraction of the total, with a floor 100 dB below the total."""
        mean, power = audio.mean(), audio.new_zeros(_TAPS // 2 + 1)
        for block in audio.split(_BLOCK):
            power += power_spectrogram(block - mean, _TAPS, _TAPS // 2).sum(dim=-1)
        octaves = torch.arange(len(power), device=audio.device).clamp_min(1).log2()
        windows = torch.softmax(-0.5 * ((octaves[:, None] - octaves) / self.smoothing) ** 2, dim=-1)
        return windows @ (power / power.sum().clamp_min(1e-20)) + 1e-10
