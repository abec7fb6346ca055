"""The octave shift that brings a melody into the pitch range that a model was trained on, or into a reference's."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from zoo.layers.distributed import summed_over_ranks

_SURVEY_SECONDS = 12
_WORTH_MOVING = 0.15  # the fraction of a melody that each octave of shift must bring into range
_LEEWAY = 7  # semitones that a tune's middle may lie from the reference's, and keep its octave
_LOWEST = 28  # the MIDI pitch under which no tune is moved


def hz_to_midi(f0_hz: Tensor) -> Tensor:
    return (69 + 12 * torch.log2(f0_hz.clamp_min(1e-3) / 440)).clamp(0, 127)


def pitch_features(f0_hz: Tensor, waves: int) -> Tensor:
    """A pitch encoding, along a new last axis: MIDI number / 127, and sinusoids of periods from 96 semitones to 3."""
    pitch = hz_to_midi(f0_hz)[..., None]
    angles = 2 * math.pi * pitch / (96 * torch.logspace(0, -5, waves, base=2, device=f0_hz.device))
    return torch.cat([pitch / 127, angles.sin(), angles.cos()], dim=-1)


def survey(content: Tensor, sample_rate: int) -> Tensor:
    """An excerpt of a long input from which to choose its octave: evenly spaced one-second segments, concatenated."""
    seconds = content.split(sample_rate)
    chosen = torch.linspace(0, len(seconds) - 1, _SURVEY_SECONDS).round().long().unique()
    return torch.cat([seconds[index] for index in chosen])


def octave_towards(pitches: np.ndarray, middle: float) -> int:
    """The fewest octaves that bring the median of some MIDI `pitches` near the pitch `middle`."""
    if not len(pitches):
        return 0
    gap = middle - np.median(pitches)
    lowest = min(np.ceil((_LOWEST - np.quantile(pitches, 0.05)) / 12), 0)
    return int(max(np.sign(gap) * np.ceil(max(abs(gap) - _LEEWAY, 0) / 12), lowest))


def octave_of_references(pitches: Tensor, references: Sequence[Tensor], amount: float) -> int:
    """`octave_towards` the MIDI pitches of one reference, or of two, of which the second has the weight `amount`."""
    middles = [float(one.float().median()) for one in references if len(one)]
    if not middles:
        return 0
    return octave_towards(pitches.float().cpu().numpy(), middles[0] + amount * (middles[-1] - middles[0]))


class Register(nn.Module):
    """A histogram of the MIDI pitches in the training data. It is saved with the weights.

    Args:
        middle: Whether a melody must lie among the middle 90 % of those pitches to keep its octave, instead of 99 %.
            At the ends of its range an instrument is hard to recognise, and a model has heard little of it.
    """

    counts: Tensor

    def __init__(self, middle: bool = False) -> None:
        super().__init__()
        self.middle = middle
        self.register_buffer("counts", torch.zeros(128, dtype=torch.long))

    def observe(self, f0_hz: Tensor) -> None:
        pitches = hz_to_midi(f0_hz.float()).round().long().flatten()
        seen = torch.zeros_like(self.counts).index_add_(0, pitches, torch.ones_like(pitches))
        self.counts += summed_over_ranks(seen)

    @property
    def limits(self) -> tuple[int, int]:
        """The MIDI pitches between which 99 % of the training data's pitches lie."""
        return self._between(0.005, 0.995)

    def best_octave(self, voiced_hz: Tensor) -> int:
        """The octave shift that puts most of the melody in the training range. A melody that fits is not shifted."""
        if not self.counts.any() or len(voiced_hz) == 0:
            return 0
        low, high = self._between(0.05, 0.95) if self.middle else self.limits
        pitches = hz_to_midi(voiced_hz).round()

        def merit(octave: int) -> float:
            inside = (low <= pitches + 12 * octave) & (pitches + 12 * octave <= high)
            return float(inside.float().mean()) - _WORTH_MOVING * abs(octave)

        return max(range(-4, 5), key=merit)

    def _between(self, *quantiles: float) -> tuple[int, int]:
        cumulative = (self.counts.cumsum(0) / self.counts.sum()).cpu()
        return tuple(torch.searchsorted(cumulative, torch.tensor(quantiles)).tolist())
