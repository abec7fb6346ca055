"""Pitch salience: how strongly a spectrum holds each pitch's harmonics. It is a fixed map, and picks no pitch."""

from functools import lru_cache

import torch
from torch import Tensor

LOWEST_MIDI, STEPS_A_SEMITONE, STEPS = 26, 10, 750  # up to 2.8 kHz
# With every harmonic, the octave below would score nearly as well as the pitch (Camacho and Harris, 2008).
_HARMONICS = (1, 2, 3, 5, 7, 11)
_LOBE_BINS = 0.9


def midi_of_step(steps: Tensor) -> Tensor:
    return LOWEST_MIDI + steps / STEPS_A_SEMITONE


def step_of_midi(pitches: Tensor) -> Tensor:
    return ((pitches - LOWEST_MIDI) * STEPS_A_SEMITONE).round().long()


def hz_of_step(steps: Tensor) -> Tensor:
    return 440 * 2 ** ((midi_of_step(steps) - 69) / 12)


def salience(magnitudes: Tensor, sample_rate: int) -> Tensor:
    """(..., STEPS) from STFT magnitudes shaped (..., bins). A flat spectrum gives 0."""
    return magnitudes.sqrt() @ _combs(sample_rate, magnitudes.shape[-1]).to(magnitudes.device)


@lru_cache
def _combs(sample_rate: int, bins: int) -> Tensor:
    with torch.inference_mode(False), torch.device("cpu"):
        f0_bins = hz_of_step(torch.arange(STEPS)) * 2 * (bins - 1) / sample_rate
        combs = torch.zeros(bins, STEPS)
        for number in _HARMONICS:
            combs += _tooth(number * f0_bins, bins) / number**0.5
        return combs * (combs.abs() > 1e-6)  # subnormal numbers would slow the product down


def _tooth(centres: Tensor, bins: int) -> Tensor:
    """(bins, centres): a narrow Gaussian minus a wide one of equal area, which responds to a peak but not to noise."""
    distance = (torch.arange(bins)[:, None] - centres) / _LOBE_BINS
    width = (0.003 * centres).clamp_min(1)  # a high harmonic moves by several bins from one step to the next
    return ((-0.5 * (distance / width) ** 2).exp() - (-0.5 * (distance / width / 3) ** 2).exp() / 3) / width.sqrt()
