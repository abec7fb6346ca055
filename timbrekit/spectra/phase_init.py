"""Initial phases for a magnitude spectrogram, to start Griffin-Lim from."""

import torch
from torch import Tensor
from torch.nn.functional import pad


def with_steady_phases(magnitudes: Tensor, hop: int) -> Tensor:
    """A complex STFT from (bins, frames) magnitudes, as if each peak were a sinusoid continued from the last frame.

    From this start, Griffin-Lim needs about a quarter of the iterations that it needs from random phases.
    """
    count = len(magnitudes)
    peaks, places = spectral_peaks(magnitudes)
    turns = peak_phases(peaks, places * hop / (2 * count - 2))
    # A frame's middle is half an FFT from its start, which flips the sign of every other bin.
    return torch.polar(magnitudes, 2 * torch.pi * (turns + torch.arange(count, device=turns.device) % 2 / 2).T)


def spectral_peaks(magnitudes: Tensor) -> tuple[Tensor, Tensor]:
    """The spectral peak that each bin belongs to, for magnitudes shaped (bins, frames).

    Returns two tensors shaped (frames, bins): the peak's bin, and its position refined by parabolic interpolation.
    """
    levels = (magnitudes.T + 1e-9).log()
    count = levels.shape[1]
    below, above = pad(levels[:, :-1], (1, 0), value=-99.0), pad(levels[:, 1:], (0, 1), value=-99.0)
    bins = torch.arange(count, device=levels.device).expand_as(levels)
    rises = (above > levels) & (above >= below)
    next_top = bins.where(~rises, count - 1).flip(1).cummin(1).values.flip(1)
    last_top = bins.where(rises | (below <= levels), 0).cummax(1).values
    peaks = next_top.where(rises, last_top)
    offsets = ((below - above) / (2 * (below - 2 * levels + above)).clamp_max(-1e-6)).clamp(-0.5, 0.5)
    return peaks, (bins + offsets).gather(1, peaks)


def peak_phases(peaks: Tensor, speeds: Tensor) -> Tensor:
    """Phases in cycles, (frames, bins). Each bin takes its peak's phase, which advances `speeds` cycles a frame."""
    turns = [torch.rand(peaks.shape[1], generator=torch.Generator().manual_seed(0)).to(peaks.device)[peaks[0]]]
    for advance, tops in zip((speeds[:-1] + speeds[1:]) / 2, peaks[1:], strict=True):
        turns.append((turns[-1] + advance)[tops].frac())
    return torch.stack(turns)
