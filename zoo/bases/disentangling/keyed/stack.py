"""The harmonic-stacking front end: for every key and frame, the spectrum at that key's harmonics."""

import math
from functools import lru_cache

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from timbrekit.spectra import power_spectrogram
from timbrekit.spectra.precision import full_precision
from timbrekit.symbolic.piano_roll import KEYS
from zoo.bases.disentangling.network import BINS, FFT, HOP, SAMPLE_RATE

# Multiples of a key's frequency: the partials of lower notes of which it might be a harmonic, then its own harmonics.
_BELOW = (1 / 2, 3 / 2, 5 / 2, 1 / 3, 2 / 3, 4 / 3, 1 / 4, 3 / 4)
FUNDAMENTAL, MULTIPLES = len(_BELOW), (*_BELOW, *range(1, 21), 24, 28, 34, 42)
_A_KEY, _OCTAVES_BELOW = 6, 2  # grid steps per semitone, and octaves below A0 at which the grid starts
_STEPS = _A_KEY * (KEYS + 12 * (_OCTAVES_BELOW + 6))
_FLOOR = 0.005  # a magnitude about 80 dB under a note at the working level


def log_spectra(audio: Tensor) -> Tensor:
    """Log-frequency spectra, (batch, frames, 2, steps): the log level, and its excess over the surrounding band."""
    with full_precision():
        power = power_spectrogram(audio, FFT, HOP).mT + _FLOOR**2
        around = avg_pool1d(power.log(), 13, 1, 6, count_include_pad=False).exp()
        filters = _filters().to(audio.device)
        level, band = ((spectrum @ filters + _FLOOR**2).log() / 2 for spectrum in (power, around))
        spectra = torch.stack([level / 3 + 0.5, (level - band) / 1.5], dim=2)
        return torch.nn.functional.pad(spectra, (0, _STEPS - filters.shape[1]), value=-1.5)


def places_of(keys: Tensor, multiples: int) -> Tensor:
    """The grid indices of the first `multiples` of `MULTIPLES` for each key, along a new last axis."""
    offsets = [round(12 * _A_KEY * (_OCTAVES_BELOW + math.log2(multiple))) for multiple in MULTIPLES[:multiples]]
    return _A_KEY * keys[..., None] + torch.tensor(offsets, device=keys.device)


def height(keys: Tensor) -> Tensor:
    """Key number scaled to the range -2 to 2, along a new last axis."""
    return (4 * keys / KEYS - 2)[..., None]


@lru_cache
def _filters() -> Tensor:
    """Triangular filters, (BINS, grid steps below Nyquist), that reach 40 cents each way, and at least one bin."""
    with torch.inference_mode(False), torch.device("cpu"):
        centres = 27.5 * 2 ** (torch.arange(_STEPS) / (12 * _A_KEY) - _OCTAVES_BELOW) * FFT / SAMPLE_RATE
        centres = centres[centres < BINS - 1]
        return (1 - (torch.arange(BINS)[:, None] - centres).abs() / (0.0234 * centres).clamp_min(1)).relu()
