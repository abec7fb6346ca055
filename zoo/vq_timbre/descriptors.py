"""The acoustic descriptors (centroid, bandwidth, f0) of each sustained code, for descriptor-driven synthesis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from timbrekit import pitch
from timbrekit.audio import resample
from timbrekit.errors import UserError
from timbrekit.pitch.crepe import track_crepe
from timbrekit.spectra import stft
from timbrekit.spectra.transforms import loudness_db
from zoo.vq_timbre.network import HOP, SAMPLE_RATE, WINDOW

_HELD, _EDGE = 32, 4  # frames for which a code is sustained, and frames at each end that are not measured
_PITCH_HOP = 1024
_APART_OCTAVES = 1 / 24
_CLEAR_ABOVE = 0.6  # a code counts as pitched if CREPE's mean confidence is above this


@dataclass(frozen=True, eq=False)
class Table:
    """For each of `codes`: one descriptor's value in `hz`, in ascending order, and the loudness at a gain of 1."""

    codes: np.ndarray
    hz: np.ndarray
    loudness_db: np.ndarray

    def nearest(self, hz: np.ndarray) -> np.ndarray:
        """The index of the row nearest to each of `hz`. A value outside the table gets the first or last row."""
        return np.searchsorted((self.hz[:-1] + self.hz[1:]) / 2, hz)


def measure(quality: str, codes: Tensor, play: Callable[[Tensor, int], Tensor]) -> Table:
    """Tabulate the descriptor `quality` of `codes`. For f0, unpitched codes are left out.

    `play(indices, samples)` synthesises audio from indices shaped (batch, frames). Of codes within half a semitone of
    each other, only the first in `codes` is kept. Otherwise a glide would take a new code, and with it perhaps another
    note, in each frame.
    """
    rows = []
    for some in codes.split(64):
        held = play(some[:, None].expand(-1, _HELD), (_HELD - 1) * HOP)[:, _EDGE * HOP : -_EDGE * HOP].cpu()
        power = (10 ** (loudness_db(held, SAMPLE_RATE, HOP) / 10)).mean(-1)
        rows.append(np.stack([some.cpu().numpy(), _QUALITIES[quality](held), 10 * power.log10().numpy()]))
    table = np.concatenate(rows, axis=1)
    kept: list[int] = []
    for row in np.flatnonzero(table[1] > 0):
        if (np.abs(np.log2(table[1, kept] / table[1, row])) > _APART_OCTAVES).all():
            kept.append(int(row))
    table = table[:, kept]
    if not table.size:
        raise UserError(f"no code of these weights has a clear {quality}. Train them for longer.")
    numbers, hz, decibels = table[:, np.argsort(table[1], kind="stable")]
    return Table(numbers.astype(int), hz, decibels)


def _moments(held: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """The spectral centroid and bandwidth in Hz, averaged over the frames that lie wholly inside the clip."""
    weights = torch.nn.functional.normalize(stft(held, WINDOW, HOP)[..., 2:-2].abs(), p=1, dim=-2).numpy()
    hz = np.fft.rfftfreq(WINDOW, 1 / SAMPLE_RATE)[:, None]
    means = (weights * hz).sum(1, keepdims=True)
    return means.mean((1, 2)), np.sqrt((weights * (hz - means) ** 2).sum(1)).mean(1)


def _centroid(held: Tensor) -> np.ndarray:
    return _moments(held)[0]


def _bandwidth(held: Tensor) -> np.ndarray:
    return _moments(held)[1]


@torch.no_grad()
def _f0(held: Tensor) -> np.ndarray:
    curves = [track_crepe(resample(one.numpy(), SAMPLE_RATE, pitch.SAMPLE_RATE), _PITCH_HOP) for one in held]
    clear = [curve.confidence is not None and curve.confidence.mean() > _CLEAR_ABOVE for curve in curves]
    return np.array([np.median(curve.hz) for curve in curves]) * clear


_QUALITIES = {"centroid": _centroid, "bandwidth": _bandwidth, "f0": _f0}
