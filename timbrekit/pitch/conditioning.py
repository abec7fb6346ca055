"""The f0 and loudness curves that drive a synthesiser, made the same way in training and in transfer."""

import math

import numpy as np
import torch
from torch import Tensor

from timbrekit.audio import resample
from timbrekit.batches import Needs
from timbrekit.pitch import SAMPLE_RATE, PitchCurve
from timbrekit.pitch.crepe import track_crepe, track_refined
from timbrekit.spectra.transforms import loudness_db, mean_bin_loudness_db

_SHARP_FFT = 512  # 32 ms at 16 kHz: keeps an attack, and still spans two periods of a cello's lowest note


def track_pitch(samples: np.ndarray, needs: Needs, device: torch.device | str = "cpu") -> PitchCurve:
    track = track_refined if needs.refine_pitch else track_crepe
    return track(resample(samples, needs.sample_rate, SAMPLE_RATE), needs.crepe_hop, needs.crepe, device)


def f0_at(held_hz: np.ndarray, times: np.ndarray, needs: Needs) -> np.ndarray:
    """A tracked f0 curve at other times: interpolated within a note, and a clean step at a leap of over a semitone."""
    place = np.clip(times * SAMPLE_RATE / needs.crepe_hop, 0, len(held_hz) - 1)
    before, after = held_hz[np.floor(place).astype(int)], held_hz[np.ceil(place).astype(int)]
    fraction = np.where(np.abs(np.log2(after / before)) > 1 / 12, np.rint(place % 1), place % 1)
    return (before + fraction * (after - before)).astype(np.float32)


def loudness_of(audio: Tensor, needs: Needs, f0_hz: Tensor | None = None) -> Tensor:
    """The loudness curve of `audio`, whose own pitch in the same frames is `f0_hz`.

    In a window of under three periods, the loudness would ripple at the pitch, and modulate whatever it drives.
    """
    assert needs.hop is not None
    if needs.loudness != "power":
        return mean_bin_loudness_db(audio, needs.sample_rate, needs.hop)
    sharp = _SHARP_FFT * (math.ceil(needs.sample_rate / SAMPLE_RATE) if needs.refine_pitch else 1)
    curve = loudness_db(audio, needs.sample_rate, needs.hop, sharp)
    if needs.refine_pitch and f0_hz is not None:
        for size in (sharp, 2 * sharp):
            if (too_short := f0_hz * size < 3 * needs.sample_rate).any():
                curve = loudness_db(audio, needs.sample_rate, needs.hop, 2 * size).where(too_short, curve)
    return curve
