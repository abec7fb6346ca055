"""Note features that the encoders and the decoder share. A note is a code vector at a pitch, in one voice of a frame.

Vectors are (batch, frames, voices, size), and pitches (batch, frames, voices) on the salience grid.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid, pad

from timbrekit.pitch.salience import STEPS, STEPS_A_SEMITONE, hz_of_step
from zoo.ss_vq_vae.spectrogram import BINS, FFT, SAMPLE_RATE

HARMONICS, BANDS = 64, 56
FLOOR = 0.005  # a magnitude about 80 dB under a note at the working level
_LAGS = (-3, -2, -1, 0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 28, 40)  # frames back


def log_presence(vectors: Tensor) -> Tensor:
    """The natural log of each note's gain, which a code's first element sets: from -87 dB (a rest) to 0 dB."""
    return logsigmoid(10 * vectors[..., 0])


def bins_of(pitches: Tensor, multiples: Tensor) -> Tensor:
    """Where `multiples` of each pitch lie, in fractional bins, along a new last axis."""
    return hz_of_step(pitches)[..., None] * FFT / SAMPLE_RATE * multiples


def harmonic_bins(pitches: Tensor) -> Tensor:
    return bins_of(pitches, torch.arange(1, HARMONICS + 1, device=pitches.device))


def nearest_bin(bins: Tensor) -> Tensor:
    return (bins + 0.5).long().clamp_max_(BINS - 1)


def read(spectra: Tensor, bins: Tensor) -> Tensor:
    """The values of `spectra`, shaped (batch, frames, bins), at the integer `bins`, shaped (batch, frames, ...)."""
    return spectra.gather(-1, bins.flatten(2)).view(bins.shape)


def earlier(series: Tensor, lags: Sequence[int]) -> list[Tensor]:
    """`series`, shaped (batch, frames, ...), delayed by each of `lags` frames. The first and last frames repeat."""
    now = torch.arange(series.shape[1], device=series.device)
    return [series.index_select(1, (now - lag).clamp(0, len(now) - 1)) for lag in lags]


def story_size(size: int) -> int:
    return len(_LAGS) * (size + 1) + size + 3


def story(vectors: Tensor, pitches: Tensor) -> Tensor:
    """Each note's context features: its code, earlier and later codes at its pitch, its duration, and the polyphony."""
    presence = log_presence(vectors).exp()[..., None]
    marks = torch.cat([presence, presence * vectors[..., 1:]], dim=-1)
    frames = torch.arange(vectors.shape[1], device=vectors.device)
    when = frames[:, None] - torch.tensor(_LAGS, device=vectors.device)
    when = when.where((when >= 0) & (when < len(frames)), len(frames))  # beyond the clip lies one frame of rests
    then = pad(pitches, (0, 0, 0, 1))[:, when]
    same = (pitches[:, :, None, :, None] - then[:, :, :, None]).abs() <= 0.6 * STEPS_A_SEMITONE
    around = (same.to(marks.dtype) @ pad(marks, (0, 0, 0, 0, 0, 1))[:, when]).transpose(2, 3)
    held = (4 * around[..., 0].detach()).clamp_max(1)
    held = torch.cat([held[..., : _LAGS.index(0)], held[..., _LAGS.index(0) :].cumprod(-1)], dim=-1)
    since_start = (frames / _LAGS[-1]).clamp_max(1)[:, None, None].expand_as(presence)
    sounding = presence.sum(2, keepdim=True).expand_as(presence) / 2
    return torch.cat([vectors, around.flatten(3), held, height(pitches), since_start, sounding], dim=-1)


def height(pitches: Tensor) -> Tensor:
    """Pitch scaled to the range -2 to 2, along a new last axis."""
    return (4 * pitches / STEPS - 2)[..., None]
