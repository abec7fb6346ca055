"""Phases for a spectrogram that has none."""

import torch
from torch import Tensor
from torch.nn.functional import pad


def with_steady_phases(magnitudes: Tensor, hop: int) -> Tensor:
    """(bins, frames) made complex as if each peak were a sine that goes on from the frame before.

    From there Griffin-Lim needs about a quarter of the rounds that it needs from random phases.
    """
    levels = (magnitudes.T + 1e-9).log()
    count = levels.shape[1]
    below, above = pad(levels[:, :-1], (1, 0), value=-99.0), pad(levels[:, 1:], (0, 1), value=-99.0)
    bins = torch.arange(count, device=levels.device).expand_as(levels)
    rises = (above > levels) & (above >= below)
    next_top = bins.where(~rises, count - 1).flip(1).cummin(1).values.flip(1)
    last_top = bins.where(rises | (below <= levels), 0).cummax(1).values
    peaks = next_top.where(rises, last_top)  # the top of the hill that each bin lies on
    offsets = ((below - above) / (2 * (below - 2 * levels + above)).clamp_max(-1e-6)).clamp(-0.5, 0.5)
    speeds = (bins + offsets).gather(1, peaks) * hop / (2 * count - 2)  # in turns a frame
    turns = [torch.rand(count, generator=torch.Generator().manual_seed(0)).to(levels.device)[peaks[0]]]
    for advance, tops in zip((speeds[:-1] + speeds[1:]) / 2, peaks[1:], strict=True):
        turns.append((turns[-1] + advance)[tops].frac())
    # A frame's middle is half an FFT from its start, which turns every other bin round.
    return torch.polar(magnitudes, 2 * torch.pi * (torch.stack(turns) + bins % 2 / 2).T)
