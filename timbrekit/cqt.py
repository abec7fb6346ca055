"""The constant-Q transform and its inversion: batched, differentiable, and on any device.

It takes one FFT of the whole signal. Each bin's band of that is weighted by the bin's filter and folded onto the grid
of frames, and one batched inverse FFT gives all the frames. Values are `librosa.cqt`'s, with zeros beyond the ends.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn.functional import pad

from timbrekit.errors import UserError
from timbrekit.spectra.transforms import peak_phases, spectral_peaks

_REACH = 3  # half-width of a filter's band, in cycles per window: the Hann window's main and first side lobes
_AT_ONCE = 2**17  # values of a clip per block. Larger temporaries cost more in allocation than in arithmetic


@dataclass(frozen=True)
class CQT:
    """Call it on (..., samples) for complex (..., bins, 1 + samples // hop). The defaults are TimbreTron's.

    Args:
        sample_rate: Sample rate of the audio, in Hz.
        hop: Hop between frames, in samples; an even number. Frame `i` is centred on sample `i * hop`.
        lowest_hz: Centre frequency of the first bin, in Hz.
        bins: Number of frequency bins.
        per_octave: Number of bins per octave.
        filter_scale: Factor on the filters' lengths. Below 1, their bandwidth is wider than the spacing of the bins.
    """

    sample_rate: int = 16_000
    hop: int = 256
    lowest_hz: float = 32.7032
    bins: int = 336
    per_octave: int = 48
    filter_scale: float = 0.8

    def __post_init__(self) -> None:
        if min(vars(self).values()) <= 0 or self.hop % 2:
            raise UserError("a CQT's settings must all be above 0, and its hop even.")
        if self.hz[-1] >= self.sample_rate / 2:
            raise UserError(f"the CQT's top bin, {self.hz[-1]:.0f} Hz, is past half the sample rate. Use fewer bins.")

    @property
    def hz(self) -> np.ndarray:
        return self.lowest_hz * 2 ** (np.arange(self.bins) / self.per_octave)

    @property
    def lengths(self) -> np.ndarray:
        """The filters' lengths in samples. A unit sinusoid at a bin's centre has magnitude sqrt(length) / 2."""
        ratio = 2 ** (2 / self.per_octave)
        return self.filter_scale * (ratio + 1) / (ratio - 1) * self.sample_rate / self.hz

    def __call__(self, audio: Tensor) -> Tensor:
        frames = 1 + audio.shape[-1] // self.hop
        bank = self._bank(frames, audio.device)
        return bank.analyse(bank.spectrum_of(audio.float()))[..., :frames]

    def invert(self, magnitudes: Tensor, samples: int, rounds: int = 32, momentum: float = 0.95) -> Tensor:
        """Audio (..., samples) with nearly these magnitudes, by `rounds` Griffin-Lim iterations. Deterministic."""
        frames = magnitudes.shape[-1]
        if magnitudes.shape[-2:] != (self.bins, 1 + samples // self.hop):
            raise UserError(
                f"{samples} samples need magnitudes of {self.bins} bins and {1 + samples // self.hop} frames."
            )
        bank, magnitudes = self._bank(frames, magnitudes.device), magnitudes.float()
        starts = [self._steady_start(one, bank) for one in magnitudes.reshape(-1, self.bins, frames)]
        spectrum = previous = torch.stack(starts).reshape(*magnitudes.shape[:-2], *starts[0].shape)
        for _ in range(rounds):
            rebuilt = bank.analyse(spectrum)[..., :frames]
            lengths = (rebuilt.real.square() + rebuilt.imag.square() + 1e-20).rsqrt()
            corrected = spectrum + bank.adjoint(rebuilt * (magnitudes * lengths - 1)) * bank.step
            spectrum, previous = corrected + momentum * (corrected - previous), corrected
        return bank.audio_of(previous)[..., :samples]

    def _bank(self, frames: int, device: torch.device) -> "_Bank":
        """The filter bank for `frames`, padded for the longest filter's overhang, which would otherwise wrap round."""
        return _bank_of(self, next_fast_len(frames + 1 + math.ceil(self.lengths[0] / 2 / self.hop), True), device)

    def _steady_start(self, magnitudes: Tensor, bank: "_Bank") -> Tensor:
        """Griffin-Lim's initial spectrum: that of sinusoids which follow the spectral peaks.

        High filters may be shorter than the hop. The signal between their frames is then unconstrained, and the
        minimum-norm solution would buzz at the frame rate. So the sinusoids are synthesised on a finer grid, and the
        iterations only correct them.
        """
        fine = next((n for n in (1, 2, 4, 8) if self.hop / n < self.lengths[-1] / 3 and self.hop % (2 * n) == 0), 1)
        peaks, places = spectral_peaks(magnitudes / torch.tensor(self.lengths**0.5).to(magnitudes)[:, None])
        speeds = self.lowest_hz * 2 ** (places / self.per_octave) * self.hop / self.sample_rate
        fractions = torch.arange(fine, device=magnitudes.device) / fine
        turns = peak_phases(peaks, speeds).T[..., None] + speeds.T[..., None] * fractions
        levels = torch.lerp(magnitudes[..., None], pad(magnitudes[:, 1:], (0, 1))[..., None], fractions)
        finer = _bank_of(replace(self, hop=self.hop // fine), bank.frames * fine, magnitudes.device)
        angles = 2 * torch.pi * turns.frac()
        drawn = finer.adjoint(torch.complex(levels * angles.cos(), levels * angles.sin()).flatten(1)) * finer.step
        return drawn.reshape(-1, bank.frames)


@dataclass(frozen=True)
class _Bank:
    """The filters for one length. A spectrum is held as (..., hop / 2, frames): rows that each span the frame rate.

    Args:
        hop: Hop of the transform, in samples.
        count: Number of bins of the transform.
        bins: The bin that each block belongs to. A block is one filter's response over one row of the spectrum.
        rows: The row of the spectrum that each block covers.
        weights: Each block's response, shaped (blocks, frames, 2) to multiply real and imaginary parts alike.
        step: For each frequency, the largest factor on the adjoint that cannot overshoot.
    """

    hop: int
    count: int
    bins: Tensor
    rows: Tensor
    weights: Tensor
    step: Tensor

    @property
    def frames(self) -> int:
        return self.weights.shape[1]

    def spectrum_of(self, audio: Tensor) -> Tensor:
        return torch.fft.rfft(audio, self.frames * self.hop)[..., :-1].unflatten(-1, (-1, self.frames))

    def audio_of(self, spectrum: Tensor) -> Tensor:
        return torch.fft.irfft(spectrum.flatten(-2), self.frames * self.hop)

    def analyse(self, spectrum: Tensor) -> Tensor:
        return torch.fft.ifft(self._carry(spectrum, self.rows, self.bins, self.count))

    def adjoint(self, values: Tensor) -> Tensor:
        return self._carry(torch.fft.fft(values, self.frames), self.bins, self.rows, self.hop // 2)

    def _carry(self, given: Tensor, sources: Tensor, places: Tensor, count: int) -> Tensor:
        values, many = torch.view_as_real(given), max(_AT_ONCE // self.frames, 1)
        sums = values.new_zeros(*given.shape[:-2], count, self.frames, 2)
        for taken, weights, put in zip(sources.split(many), self.weights.split(many), places.split(many), strict=True):
            sums.index_add_(-3, put, values.index_select(-3, taken) * weights)
        return torch.view_as_complex(sums)


@lru_cache(maxsize=6)
def _bank_of(cqt: CQT, frames: int, device: torch.device) -> _Bank:
    centres, widths = cqt.hz * cqt.hop / cqt.sample_rate, cqt.hop / cqt.lengths  # in rows
    firsts, lasts = ((centres + side * _REACH * widths).clip(0, cqt.hop // 2 - 1).astype(int) for side in (-1, 1))
    bins = np.repeat(np.arange(cqt.bins), lasts - firsts + 1)
    rows = np.concatenate([np.arange(first, last + 1) for first, last in zip(firsts, lasts, strict=True)])
    with torch.inference_mode(False):  # the cached tensors may later be used with autograd
        offsets, scales, gains = (
            torch.tensor(values, dtype=torch.float32)[:, None]
            for values in (rows - centres[bins], 1 / widths[bins], cqt.lengths[bins] ** 0.5 / cqt.hop)
        )
        cycles = ((offsets + torch.arange(frames) / frames) * scales).clamp(-_REACH, _REACH)
        weights = gains * (cycles.sinc() + (cycles - 1).sinc() / 2 + (cycles + 1).sinc() / 2)
        of_bin, of_row = torch.tensor(bins), torch.tensor(rows)
        folded = torch.zeros(cqt.bins, frames).index_add_(0, of_bin, weights.abs())
        bound = torch.zeros(cqt.hop // 2, frames).index_add_(0, of_row, weights.abs() * folded[of_bin])
        step = 1 / bound.clamp_min(0.3 * float(gains.min()) ** 2)  # beyond the end bins nothing is made up
        parts = (of_bin, of_row, weights[..., None].repeat(1, 1, 2), step)
        return _Bank(cqt.hop, cqt.bins, *(part.to(device) for part in parts))
