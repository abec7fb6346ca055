"""The shipped triplet network: convolutions over MFCCs, averaged over the frames that sound.

Rests and a clip's length do not count, so one short note and a long phrase are embedded alike.
"""

from functools import cache

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from timbrekit.spectra import mel_db
from timbrekit.spectra.torchaudio_import import torchaudio

_SAMPLE_RATE, _BANDS = 16_000, 128
_COEFFICIENTS = 96
_FLOOR_DB = -42.0  # about 60 dB under a note at the working level: hiss that is fainter than this is not timbre
_GATE_DB = 35.0  # a frame this far under the loudest has no weight
_CONTEXT = 7  # frames on each side that the convolutions see


def floored_mel_db(audio: Tensor) -> Tensor:
    """The mel spectrogram of working-level audio, in dB above the floor, shaped (batch, bands, frames)."""
    return (mel_db(audio, _SAMPLE_RATE, bands=_BANDS) - _FLOOR_DB).clamp_min(0)


class PooledNetwork(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        width = 2 * channels
        self.frames = nn.Sequential(
            *(nn.Conv1d(_COEFFICIENTS, width, 3), nn.BatchNorm1d(width), nn.ReLU()),
            *(nn.Conv1d(width, width, 3, dilation=2), nn.BatchNorm1d(width), nn.ReLU()),
            *(nn.Conv1d(width, width, 3, dilation=4), nn.BatchNorm1d(width), nn.ReLU()),
        )
        self.head = nn.Linear(width + _COEFFICIENTS, channels)

    def forward(self, spectra: Tensor) -> Tensor:
        """An embedding of each `floored_mel_db`."""
        levels = spectra.amax(dim=1, keepdim=True)
        weights = (levels - levels.amax(dim=-1, keepdim=True) + _GATE_DB).clamp(0, _GATE_DB / 2)
        mfccs = _cosines().to(spectra.device) @ spectra / 50
        features = torch.cat([self.frames(pad(mfccs, (_CONTEXT, _CONTEXT))).float(), mfccs.float()], dim=1)
        return self.head((features * weights).sum(dim=-1) / weights.sum(dim=-1)).float()


@cache
def _cosines() -> Tensor:
    with torch.inference_mode(False):
        return torchaudio.functional.create_dct(_COEFFICIENTS, _BANDS, "ortho").T
