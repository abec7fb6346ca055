"""Data augmentation of an encoder's input, so that its codes cannot rely on spectral envelope or level."""

import torch
from torch import Tensor
from torch.nn.functional import interpolate

_KNOTS_AN_OCTAVE = 3
_FRAMES_A_KNOT = 8


def random_eq_and_gain(magnitudes: Tensor, colour_db: float, level_db: float = 0.0) -> Tensor:
    """Apply a random equalisation and a random time-varying gain to each clip of `magnitudes`, (batch, frames, bins).

    `colour_db` and `level_db` are their standard deviations in dB. The equalisation is a spectral tilt, plus bands so
    narrow that each low harmonic gets a gain of its own.
    """
    batch, frames, bins = magnitudes.shape
    device = magnitudes.device
    octaves = torch.arange(bins, device=device).clamp_min(4).log2() - 2
    knots = torch.arange(_KNOTS_AN_OCTAVE * bins.bit_length(), device=device)[:, None]
    bumps = torch.randn(batch, len(knots), device=device) @ (1 - (_KNOTS_AN_OCTAVE * octaves - knots).abs()).relu()
    colour = colour_db * (bumps + 0.4 * torch.randn(batch, 1, device=device) * (octaves - 4))
    wander = torch.randn(batch, 1, 2 + frames // _FRAMES_A_KNOT, device=device)
    level = level_db * interpolate(wander, frames, mode="linear", align_corners=True).mT
    return magnitudes * 10 ** (colour[:, None] / 20) * 10 ** (level / 20)


def random_room(magnitudes: Tensor, probability: float, period: float) -> Tensor:
    """Add reverberation and a noise floor to some clips of `magnitudes`, whose frames are `period` seconds apart.

    The reverberation decays in 0.2 to 2 s, from 18 to 0 dB under the sound. The noise lies 50 to 25 dB under it.
    """
    batch, frames, bins = magnitudes.shape
    device, power = magnitudes.device, magnitudes.square()
    chosen, decay, wet, floor, colour = torch.rand(5, batch, 1, 1, device=device)
    lags = torch.arange(frames, device=device)[:, None] - torch.arange(frames, device=device)
    kept = 10 ** (-6 * period / (0.2 + 1.8 * decay))  # of the power, from one frame to the next
    tails = ((lags > 0) * (1 - kept) * kept ** (lags - 1).clamp_min(0)) @ power
    slope = (torch.arange(bins, device=device) + 8.0) ** (-2 * colour)
    noise = slope / slope.mean(-1, keepdim=True) * power.mean((1, 2), keepdim=True)
    added = 10 ** (-1.8 * wet) * tails + 10 ** (-2.5 - 2.5 * floor) * noise
    return (power + (chosen < probability) * added * torch.empty_like(power).exponential_()).sqrt()
