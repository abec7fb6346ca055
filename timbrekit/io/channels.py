"""Finding channels that cancel in their mean, because one is a copy of another with its polarity inverted.

Wide stereo and spaced microphones are partly out of phase too, and must be averaged. The most negative correlation in
the fetched recordings is -0.80 over a whole file, and -0.97 over half a second. The thresholds lie beyond those.
"""

from dataclasses import dataclass

import numpy as np

_THROUGHOUT, _IN_PLACES = 0.85, 0.97  # the least magnitude of the correlation between a channel and its copy
_KEPT_ENERGY = 0.7  # the mean keeps more than this if the inverted copy is over 21 dB down
_AUDIBLE = 0.01  # of the loudest channel's energy
_SOUNDING, _ABOVE_NOISE = 0.001, 0.03  # of the loudest window's energy
_WINDOW_SECONDS = 0.05
# Spaced microphones can cancel one note by chance. Channels that are otherwise copies of each other cannot.
_SHORTEST_SECONDS, _SHORTEST_AMONG_COPIES = 0.8, 0.2


@dataclass(frozen=True)
class Cancellation:
    """The channels to average instead of all, counted from 0. `start` is None if the whole file cancels."""

    kept: tuple[int, ...]
    start: float | None = None

    def __str__(self) -> str:
        when = "" if self.start is None else f" in places, first at {self.start:.1f} s"
        *others, last = (str(channel + 1) for channel in self.kept)
        used = f"channels {', '.join(others)} and {last} are" if others else f"channel {last} is"
        return f"has channels that cancel each other{when}, as if one's polarity were inverted; only {used} used"


class PolarityMeter:
    """Measures audio a block at a time. It keeps three values for each window of about 50 ms, and no samples."""

    def __init__(self, sample_rate: int, channels: int) -> None:
        self._window = 2 ** round(np.log2(_WINDOW_SECONDS * sample_rate))  # a decoder's block is a power of two too
        self._seconds = self._window / sample_rate
        self._products, self._covariance, self._cancelling = np.zeros((3, channels, channels))
        self._windows: list[np.ndarray] = []

    def add(self, block: np.ndarray) -> None:
        """Measure the next block, shaped (samples, channels)."""
        rows = np.ascontiguousarray(block.T, np.float64)
        self._products += rows @ rows.T
        whole = len(block) // self._window * self._window
        for part in (rows[:, :whole], rows[:, whole:]):
            if part.size:
                self._add_windows(part.reshape(len(rows), -1, min(self._window, part.shape[1])).swapaxes(0, 1))

    def cancellation(self) -> Cancellation | None:
        """What cancels in all that was added, or None if its channels can be averaged."""
        if _cancels(self._covariance, _THROUGHOUT):
            return Cancellation(_upright(self._covariance))
        if (loudest := instead_of_the_mean(self._products.diagonal(), self._products.sum())) is not None:
            return Cancellation((loudest,))
        start = self._first_stretch() if self._cancelling.any() else None
        return None if start is None else Cancellation(_upright(self._cancelling), start)

    def _add_windows(self, windows: np.ndarray) -> None:
        centred = windows - windows.mean(axis=2, keepdims=True)  # an offset is not sound
        covariances = centred @ centred.swapaxes(1, 2)
        cancels, energies = _cancels(covariances, _IN_PLACES), _energies(covariances)
        faint = energies < _AUDIBLE * energies.max(axis=1, keepdims=True)
        copies = (_are_copies(covariances, _IN_PLACES) | faint[:, None] | faint[..., None]).all(axis=(1, 2))
        self._covariance += covariances.sum(axis=0)
        self._cancelling += covariances[cancels].sum(axis=0)
        self._windows.append(np.array([energies.max(axis=1), cancels, copies]))

    def _first_stretch(self) -> float | None:
        """The start in seconds of the first long run of windows that cancel. Rests, even noisy, do not end a run."""
        energies, cancels, copies = np.concatenate(self._windows, axis=1)
        sounding = np.flatnonzero(energies > np.where(copies, _SOUNDING, _ABOVE_NOISE) * energies.max())
        shortest = _SHORTEST_AMONG_COPIES if copies[sounding].mean() >= 0.9 else _SHORTEST_SECONDS
        runs = np.flatnonzero(np.diff(np.r_[0, cancels[sounding], 0])).reshape(-1, 2)
        firsts = runs[(runs[:, 1] - runs[:, 0]) * self._seconds >= shortest, 0]
        return float(sounding[firsts[0]] * self._seconds) if len(firsts) else None


def instead_of_the_mean(energies: np.ndarray, energy_of_sum: float) -> int | None:
    """The loudest channel, if next to nothing is left of the sum of the channels."""
    return int(energies.argmax()) if energy_of_sum < _AUDIBLE * energies.max() else None


def _energies(covariance: np.ndarray) -> np.ndarray:
    """Each channel's energy. Here and below, `covariance` is shaped (..., channels, channels)."""
    return covariance.diagonal(axis1=-2, axis2=-1)


def _are_copies(covariance: np.ndarray, correlation: float) -> np.ndarray:
    energies = _energies(covariance)
    return covariance**2 > correlation**2 * energies[..., None] * energies[..., None, :]


def _polarities(covariance: np.ndarray, correlation: float) -> np.ndarray:
    """-1 for each channel that is the inverse of its loudest copy, and 1 for the others."""
    loudest = (_are_copies(covariance, correlation) * _energies(covariance)[..., None, :]).argmax(-1, keepdims=True)
    copied = np.take_along_axis(covariance * _are_copies(covariance, correlation), loudest, -1)[..., 0]
    return np.where(copied < 0, -1.0, 1.0)


def _cancels(covariance: np.ndarray, correlation: float) -> np.ndarray:
    """Whether the sum of the channels is clearly weaker than it would be with the inverted ones put right."""
    signs = _polarities(covariance, correlation)
    upright = np.einsum("...i,...ij,...j", signs, covariance, signs)
    return (signs < 0).any(axis=-1) & (covariance.sum(axis=(-2, -1)) < _KEPT_ENERGY * upright)


def _upright(covariance: np.ndarray) -> tuple[int, ...]:
    """The channels that are neither inverted nor all but empty."""
    energies = _energies(covariance)
    kept = (_polarities(covariance, _THROUGHOUT) > 0) & (energies >= _AUDIBLE * energies.max())
    return tuple(np.flatnonzero(kept).tolist()) or (int(energies.argmax()),)
