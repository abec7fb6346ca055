"""The loudness that conditions the generators: (batch, frames) for each scale, with a hop of 32 of its samples.

A frame's window is `centred` on those 32 samples, or else starts at the first of them, as in the authors' code.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from timbrekit.spectra.loudness import mean_bin_loudness_db
from zoo.timbre_painting.scales import FRAME, RATES, TOP, band_limited, frame_places, read_curve, rescale, whole_blocks

Moments = list[tuple[Tensor, Tensor]]  # each scale's mean and standard deviation
_FFT = 2048  # at 16 kHz; each scale's window has the same duration
_PIECE = 2**17


def from_curve(loudness_db: Tensor, hop: int, samples: int, standardise: bool, centred: bool = True) -> list[Tensor]:
    """One curve for all scales: standardised over the clip, or else on a fixed scale with the working level at 0."""
    mean, deviation = _moments([loudness_db])[0] if standardise else (-22, 16)
    scaled = ((loudness_db if standardise else loudness_db.clamp_min(-70)) - mean) / deviation
    middles = [frame_places(samples, scale, scaled.device) for scale in range(len(RATES))]
    return [read_curve(scaled, hop, places if centred else places - places[0] + _FFT // 2) for places in middles]


def from_audio(audio: Tensor, sharp: bool, moments: Moments | None = None, centred: bool = True) -> list[Tensor]:
    """Each scale's own loudness, as in the paper: standardised over the clip, or by a longer clip's `moments`."""
    curves = _by_scale(audio, sharp, centred)
    return [
        (curve - mean) / deviation for curve, (mean, deviation) in zip(curves, moments or _moments(curves), strict=True)
    ]


def moments_of(audio: Tensor, sharp: bool, centred: bool = True) -> Moments:
    """Each scale's loudness statistics, measured in pieces so that long audio needs little memory."""
    hops, overhang = [FRAME * RATES[TOP] // rate for rate in RATES], 0 if centred else _FFT
    # Allocated first: small results kept between the pieces' large spectrograms would stop the heap from being reused.
    curves = [audio.new_empty(len(audio), whole_blocks(audio.shape[-1]) // hop, dtype=torch.float32) for hop in hops]
    for start in range(0, audio.shape[-1], _PIECE):
        piece = audio[:, start : start + _PIECE + overhang]
        for curve, hop, found in zip(curves, hops, _by_scale(piece, sharp, centred), strict=True):
            curve[:, start // hop : (start + _PIECE) // hop] = found[:, : _PIECE // hop]
    return _moments(curves)


def _by_scale(audio: Tensor, sharp: bool, centred: bool) -> list[Tensor]:
    audio, curves = pad(audio, (0, whole_blocks(audio.shape[-1]) - audio.shape[-1])), []
    for scale, rate in enumerate(RATES):
        fft = _FFT * rate // RATES[TOP]
        if centred:
            from_middle = rescale(audio, TOP, scale, sharp)[:, FRAME // 2 :]
            curves.append(mean_bin_loudness_db(from_middle, rate, FRAME, fft))
        else:
            sound = band_limited(audio, scale)  # a mean of decibels would count the aliases of a shorter filter
            curve = mean_bin_loudness_db(pad(sound, (0, fft)), rate, FRAME, fft)
            curves.append(curve.narrow(1, fft // 2 // FRAME, sound.shape[-1] // FRAME))
    return curves


def _moments(curves: list[Tensor]) -> Moments:
    return [(curve.mean(-1, True), (curve.var(-1, correction=0, keepdim=True) + 1e-5).sqrt()) for curve in curves]
