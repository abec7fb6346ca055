"""A front end that describes each frame by the amplitudes of its harmonics, whatever its pitch.

A convolution over mel bands must learn anew at every pitch that a clarinet lacks even harmonics. With these features
it is the same pattern at every pitch.
"""

import math
from functools import cache

import torch
from torch import Tensor

from timbrekit.spectra import power_spectrogram
from timbrekit.spectra.precision import full_precision

HARMONICS = 24
FEATURES = 2 * HARMONICS + 11
FFT = 1024
_LOWEST_HZ, _STEPS_AN_OCTAVE, _CANDIDATES = 40.0, 48, 276  # up to 2.1 kHz
_RANGE_DB = 60.0


def harmonic_profile(audio: Tensor, sample_rate: int, hop: int) -> Tensor:
    """(batch, FEATURES, frames): the energy at and between the harmonics, the pitch, its salience, and the level."""
    return profile_of_power(power_spectrogram(audio, FFT, hop), sample_rate)


def profile_of_power(power: Tensor, sample_rate: int, tilt_db: Tensor | None = None) -> Tensor:
    """`harmonic_profile` from a power spectrogram of size `FFT`.

    `tilt_db`, shaped (batch, 1, 1), is added to the harmonics for each octave above the first.
    """
    with full_precision():
        power = power.mT
        kernels, band_of_bin = (table.to(power.device) for table in _tables(sample_rate))
        loudness = power.sqrt().sqrt()
        salience, best = (torch.nn.functional.normalize(loudness, dim=-1) @ kernels.T).max(dim=-1, keepdim=True)
    bands = power.new_zeros(*power.shape[:-1], 2 * HARMONICS + 2)
    bands = bands.scatter_add(-1, band_of_bin[best[..., 0]], power)[..., 1:-1]
    total = bands.sum(dim=-1, keepdim=True) + 1e-6
    if tilt_db is not None:
        bands = bands * 10 ** (tilt_db / 10 * (1 + torch.arange(2 * HARMONICS, device=power.device) / 2).log2())
    shares = bands / (bands.sum(dim=-1, keepdim=True) + 1e-6)
    relative_levels = (10 * (shares + 10 ** (-_RANGE_DB / 10)).log10() + _RANGE_DB / 2) / 15
    octaves = best / _STEPS_AN_OCTAVE
    angles = math.pi * octaves * torch.tensor([0.25, 0.5, 1.0, 2.0], device=power.device)
    return torch.cat(
        [relative_levels, octaves / 2 - 1.5, angles.sin(), angles.cos(), 4 * salience - 1, total.log10() / 2 - 1], -1
    ).mT


@cache
def _tables(sample_rate: int) -> tuple[Tensor, Tensor]:
    """For each candidate pitch: its kernel over the bins, and the band that each bin is in.

    The bands are the harmonics and the gaps between them in turn, with one more for all below and one for all above.
    The kernels are those of SWIPE' (Camacho and Harris, 2008): a lobe at the first and each prime harmonic.
    """
    with torch.inference_mode(False):
        f0_bins = _LOWEST_HZ * 2 ** (torch.arange(_CANDIDATES)[:, None] / _STEPS_AN_OCTAVE) * FFT / sample_rate
        ratio, kernels = torch.arange(FFT // 2 + 1) / f0_bins, torch.zeros(_CANDIDATES, FFT // 2 + 1)
        for number in (1, 2, 3, 5, 7, 11, 13):
            distance = (ratio - number).abs()
            kernels += torch.cos(2 * math.pi * ratio) * ((distance < 0.25) * 0.5 + (distance < 0.75) * 0.5)
        kernels /= ratio.clamp_min(0.25).sqrt()
        edges = (f0_bins * (0.75 + torch.arange(2 * HARMONICS + 1) / 2)).long().clamp_max(FFT // 2)
        band_of_bin = torch.searchsorted(edges, torch.arange(FFT // 2 + 1).repeat(_CANDIDATES, 1))
        return kernels / kernels.clamp_min(0).norm(dim=-1, keepdim=True), band_of_bin
