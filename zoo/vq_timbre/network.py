"""The auto-encoder's layers, with the analysis before them and the synthesis after them."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, pad

from timbrekit.level import WORKING_RMS
from timbrekit.pitch.salience import STEPS, hz_of_step, salience
from timbrekit.spectra import istft, stft
from timbrekit.spectra.precision import full_precision
from timbrekit.spectra.torchaudio_import import torchaudio
from zoo.layers.augmentation import random_eq_and_gain
from zoo.layers.basic import GRU

_KERNEL, _SLOPE = 13, 0.2
_FRAMES_AT_ONCE = 512  # bounds the memory of a long clip. In training, batch norm needs all frames at once
SAMPLE_RATE, WINDOW, HOP = 22_050, 2048, 512
BINS = WINDOW // 2 + 1
_POOL, _SHARPNESS = 3, 6
SALIENCE_POINTS = STEPS // _POOL


# The frame encoder and the recurrent decoder.


class FrameEncoder(nn.Module):
    """Strided convolutions that map each frame of `points` values, independently, to `size` features."""

    def __init__(self, points: int, channels: Sequence[int]) -> None:
        super().__init__()
        self.layers = nn.Sequential()
        for inputs, outputs in pairwise([1, *channels]):
            convolution = nn.Conv1d(inputs, outputs, _KERNEL, 2, _KERNEL // 2)
            self.layers.extend([convolution, nn.BatchNorm1d(outputs), nn.LeakyReLU(_SLOPE)])
            points = (points + 1) // 2
        self.size = channels[-1] * points

    def forward(self, frames: Tensor) -> Tensor:
        flat = frames.flatten(0, 1)[:, None]
        parts = flat.split(len(flat) if self.training else _FRAMES_AT_ONCE)
        return torch.cat([self.layers(part) for part in parts]).flatten(1).unflatten(0, frames.shape[:2])


def gain_head(features: int, width: int) -> nn.Module:
    return nn.Sequential(nn.Linear(features, width), nn.LeakyReLU(_SLOPE), nn.Linear(width, 1), nn.Softplus())


class FilterDecoder(nn.Module):
    """Maps latents, (batch, frames, `size`), to a filter for each frame: `values` gains between 0 and ln 2."""

    def __init__(self, size: int, width: int, depth: int, values: int) -> None:
        super().__init__()
        self.before = _block(size, width, depth)
        self.gru = GRU(width, width, batch_first=True)
        self.after = _block(width, width, depth)
        self.head = nn.Linear(width, values)

    def forward(self, vectors: Tensor) -> Tensor:
        return self.head(self.after(self.gru(self.before(vectors))[0])).float().sigmoid().log1p()


def _block(inputs: int, width: int, depth: int) -> nn.Module:
    sizes = pairwise([inputs, *[width] * depth])
    return nn.Sequential(*(layer for pair in sizes for layer in (nn.Linear(*pair), nn.LeakyReLU(_SLOPE))))


# Analysis of audio into the encoder's input frames, and synthesis of audio from each frame's filter.


def waveform_frames(audio: Tensor, octave: int = 0) -> Tensor:
    """Hann-windowed frames, (batch, 1 + samples // HOP, WINDOW), transposed by `octave` octaves through resampling."""
    count, hop = 1 + audio.shape[-1] // HOP, round(HOP / 2**octave)
    padded = pad(torchaudio.functional.resample(audio.float(), HOP, hop, 32), (WINDOW // 2, WINDOW // 2))
    return padded.unfold(-1, WINDOW, hop)[..., :count, :] * torch.hann_window(WINDOW, device=audio.device)


def salience_frames(frames: Tensor, colour_db: float = 0.0) -> Tensor:
    """Each frame's pitch salience, sharpened and scaled to a peak of 1. It carries no level, and little timbre."""
    magnitudes = torch.fft.rfft(frames).abs()
    with full_precision():
        curve = salience(random_eq_and_gain(magnitudes, colour_db) if colour_db else magnitudes, SAMPLE_RATE).relu()
    return avg_pool1d((curve / (curve.amax(-1, keepdim=True) + 1e-9)).clamp_min(0.01) ** _SHARPNESS, _POOL)


def dulled(frames: Tensor, probability: float) -> Tensor:
    """`frames`, with the overtones of some clips falling by a further 12 to 48 dB an octave, as in a hum or whistle."""
    chosen, steepness = torch.rand(2, len(frames), 1, 1, device=frames.device)
    pitches = hz_of_step(_POOL * salience_frames(frames).argmax(-1, keepdim=True) + 1)
    ratios = torch.fft.rfftfreq(WINDOW, 1 / SAMPLE_RATE, device=frames.device) / pitches
    gains = (ratios / 1.2).clamp_min(1) ** -((chosen < probability) * (2 + 6 * steepness))
    return torch.fft.irfft(torch.fft.rfft(frames) * gains)


def salient_hz(frames: Tensor) -> Tensor:
    """The frequency in Hz of the salience peak in each frame that is not silent."""
    sounding = frames[frame_levels(frames)[..., 0] > 0.2 * WORKING_RMS][None]
    return hz_of_step(_POOL * salience_frames(sounding)[0].argmax(-1) + 1) if sounding.numel() else frames.new_zeros(0)


def frame_levels(frames: Tensor) -> Tensor:
    """The RMS of each of `waveform_frames`, along a last axis of one. The window's own mean square is 3/8."""
    return (frames.square().mean(-1, keepdim=True) / 0.375).sqrt()


def shape_noise(filters: Tensor, samples: int, generator: torch.Generator | None = None) -> Tensor:
    """Uniform noise, shaped (batch, samples), filtered by `filters`, shaped (batch, frames, values).

    The values scale the bins' real parts and then their imaginary parts. If there are only `BINS`, each scales both.
    """
    noise = (2 * torch.rand(len(filters), samples, generator=generator) - 1).to(filters.device)
    parts = torch.view_as_real(stft(noise, WINDOW, HOP).mT) * filters.float().unflatten(-1, (-1, BINS)).mT
    return istft(torch.view_as_complex(parts.contiguous()).mT, HOP, samples)
