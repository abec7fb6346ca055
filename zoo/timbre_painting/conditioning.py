"""The loudness that conditions the generators: (batch, frames) for each scale, with a hop of 32 of its samples."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from timbrekit.spectra.loudness import mean_bin_loudness_db
from zoo.timbre_painting.scales import FRAME, RATES, TOP, frame_places, read_curve, rescale, whole_blocks

Moments = list[tuple[Tensor, Tensor]]  # each scale's mean and standard deviation
_FFT = 2048  # at 16 kHz; each scale's window has the same duration
_PIECE = 2**17


def from_curve(loudness_db: Tensor, hop: int, samples: int, standardise: bool) -> list[Tensor]:
    """One curve for all scales: standardised over the clip, or else on a fixed scale with the working level at 0."""
    mean, deviation = _moments([loudness_db])[0] if standardise else (-22, 16)
    scaled = ((loudness_db if standardise else loudness_db.clamp_min(-70)) - mean) / deviation
    return [read_curve(scaled, hop, frame_places(samples, scale, scaled.device)) for scale in range(len(RATES))]


def from_audio(audio: Tensor, sharp: bool, moments: Moments | None = None) -> list[Tensor]:
    """Each scale's own loudness, as in the paper: standardised over the clip, or by a longer clip's `moments`."""
    curves = _by_scale(audio, sharp)
    return [
        (curve - mean) / deviation for curve, (mean, deviation) in zip(curves, moments or _moments(curves), strict=True)
    ]


def moments_of(audio: Tensor, sharp: bool) -> Moments:
    """Each scale's loudness statistics, measured in pieces so that long audio needs little memory."""
    pieces = [_by_scale(piece, sharp) for piece in audio.split(_PIECE, dim=-1)]
    return _moments([torch.cat(curves, dim=-1) for curves in zip(*pieces, strict=True)])


def _by_scale(audio: Tensor, sharp: bool) -> list[Tensor]:
    audio, curves = pad(audio, (0, whole_blocks(audio.shape[-1]) - audio.shape[-1])), []
    for scale, rate in enumerate(RATES):
        from_middle = rescale(audio, TOP, scale, sharp)[:, FRAME // 2 :]
        curves.append(mean_bin_loudness_db(from_middle, rate, FRAME, _FFT * rate // RATES[TOP]))
    return curves


def _moments(curves: list[Tensor]) -> Moments:
    return [(curve.mean(-1, True), (curve.var(-1, correction=0, keepdim=True) + 1e-5).sqrt()) for curve in curves]
