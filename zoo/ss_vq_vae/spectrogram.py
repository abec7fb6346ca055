"""The paper's magnitude spectrogram, shaped (..., frames, bins), and its inversion by Griffin-Lim."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from timbrekit.spectra import griffin_lim, stft
from timbrekit.spectra.phase_init import with_steady_phases
from timbrekit.spectra.torchaudio_import import torchaudio

SAMPLE_RATE, FFT, WINDOW, HOP = 16_000, 2048, 2000, 500
BINS = FFT // 2 + 1


def magnitudes_of(audio: Tensor, hop: int = HOP) -> Tensor:
    spectra = stft(audio, FFT, hop, _window(audio.device)).mT
    return spectra.real.square().addcmul_(spectra.imag, spectra.imag).sqrt_()  # `abs` takes several times as long


def magnitudes_an_octave_down(audio: Tensor) -> Tensor:
    """`magnitudes_of` the audio at half its speed, in the frames that it had at full speed."""
    return magnitudes_of(torchaudio.functional.resample(audio, 1, 2, 32))[::2]


def magnitudes_an_octave_up(audio: Tensor) -> Tensor:
    """`magnitudes_of` the audio at twice its speed, in the frames that it had at its own speed."""
    return magnitudes_of(torchaudio.functional.resample(audio, 2, 1, 32), HOP // 2)[: 1 + len(audio) // HOP]


def audio_of(magnitudes: Tensor, samples: int, rounds: int, steady: bool) -> Tensor:
    start = with_steady_phases(magnitudes.T, HOP) if steady else magnitudes.T
    return griffin_lim(start, HOP, samples, rounds, window=_window(magnitudes.device))


def _window(device: torch.device) -> Tensor:
    return pad(torch.hann_window(WINDOW, device=device), ((FFT - WINDOW) // 2,) * 2)
