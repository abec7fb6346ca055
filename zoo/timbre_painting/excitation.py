"""The generators' excitation signals. `f0_hz` is (batch, frames), with frame `i` at sample `i * hop` at 16 kHz."""

import numpy as np
import torch
from torch import Tensor

from timbrekit.spectra.precision import full_precision
from zoo.layers.synthesis import harmonics
from zoo.timbre_painting.scales import RATES

_SINE_PEAK = 0.5
_LOWEST_HZ = 50.0  # below it, the highest overtones are left out
_STAY, _SPREAD = 0.99, 0.5


def sine(f0_hz: Tensor, hop: int, scale: int) -> Tensor:
    """A sinusoid at f0, at a scale's sample rate. It is silent where f0 is above that scale's Nyquist frequency."""
    fits = _ramp(f0_hz / (RATES[scale] / 2), 1.0, 0.95)
    return _sines(f0_hz, _SINE_PEAK * fits[..., None], hop, scale)


def overtones(f0_hz: Tensor, hop: int, scale: int) -> Tensor:
    """The harmonics in the band that this scale adds to the one below, all of equal amplitude."""
    lowest = max(_LOWEST_HZ, float(f0_hz.min()))
    numbers = torch.arange(1, max(int(RATES[scale] / 2 / lowest), 1) + 1, device=f0_hz.device)
    of_nyquist = f0_hz[..., None] * numbers / (RATES[scale] / 2)
    inside = _ramp(of_nyquist, 0.98, 0.92) * (_ramp(of_nyquist, 0.4, 0.46) if scale else numbers > 1)
    # With equal signs the harmonics would sum to a click in each period, which the gated activations would clip.
    signs = 1 - 2 * (numbers * numbers * 0.309).long().remainder(2)
    return _sines(f0_hz, inside * signs * (f0_hz[..., None] / RATES[scale]).sqrt() * 2, hop, scale)


def voiced_frames(confidence: np.ndarray) -> np.ndarray:
    """Whether each frame is voiced: the Viterbi path of a two-state HMM that expects a pitch confidence of 0 or 1."""
    # With two states, Viterbi needs only the voiced path's lead in log probability, which the cost of a switch bounds.
    switch, leads = np.log(_STAY / (1 - _STAY)), (confidence.astype(np.float64) - 0.5) / _SPREAD**2
    for frame in range(1, len(leads)):
        leads[frame] += min(max(leads[frame - 1], -switch), switch)
    voiced = leads > 0
    for frame in reversed(range(len(leads) - 1)):
        if abs(leads[frame]) < switch:
            voiced[frame] = voiced[frame + 1]
    return voiced


def _sines(f0_hz: Tensor, amplitudes: Tensor, hop: int, scale: int) -> Tensor:
    with full_precision():
        return harmonics(f0_hz, amplitudes, hop * RATES[scale] // RATES[-1], RATES[scale])


def _ramp(values: Tensor, zero: float, one: float) -> Tensor:
    return ((values - zero) / (one - zero)).clamp(0, 1)
