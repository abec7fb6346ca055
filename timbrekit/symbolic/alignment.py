"""Whether a recording and a score line up, and at what constant offset."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import correlate

from timbrekit.level import sounding_frames
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.spectra import as_tensor, chroma
from timbrekit.symbolic.notes import LOWEST_KEY, Note, note_table, piano_roll

MOST_OFFSET = 10.0  # seconds, either way
LEAST_FIT = 0.35  # true pairs measured 0.56 (pop songs with drums) to 0.9, and wrong ones up to 0.26
MOST_DRIFT = 0.1  # seconds
_HOP = 256
_PERIOD = _HOP / SAMPLE_RATE
_BLOCK = 4096  # frames analysed at once
_DRIFT_REACH = 1.0  # seconds searched for each half's own offset


@dataclass(frozen=True)
class Alignment:
    """Add `offset` to the score's times to get the recording's.

    `fit` is the correlation of their chroma at that offset. `drift` is how far the best offsets of the score's two
    halves lie apart.
    """

    offset: float
    fit: float
    drift: float

    @property
    def fault(self) -> str | None:
        if self.fit < LEAST_FIT:
            return f"their notes agree at no offset within {MOST_OFFSET:.0f} s (fit {self.fit:.2f}, under {LEAST_FIT})"
        return f"they drift {self.drift:.2f} s apart" if self.drift > MOST_DRIFT else None


def align(samples: np.ndarray, notes: Sequence[Note]) -> Alignment:
    """Align `notes` with 16 kHz audio, by cross-correlating their chroma."""
    reach = round(MOST_OFFSET / _PERIOD)
    recorded, written = _audio_chroma(samples), _written(notes)
    frames = max(recorded.shape[1], written.shape[1])
    written = np.pad(written, ((0, 0), (0, frames - written.shape[1])))
    recorded = np.pad(recorded, ((0, 0), (reach, reach + frames - recorded.shape[1])))
    fits = _correlation(recorded, written)
    best = int(fits.argmax())
    # Held notes identify the music but blur its timing, so the offset is taken from where the chroma changes.
    changes = [gaussian_filter1d(side, 2, axis=1, order=1) for side in (recorded, written)]
    energy = np.cumsum(np.square(changes[1]).sum(axis=0))
    early = energy < energy[-1] / 2
    first, second = (_correlation(changes[0], changes[1] * half) for half in (early, ~early))
    near = np.abs(np.arange(len(fits)) - best) * _PERIOD <= _DRIFT_REACH
    whole, one, other = (int(np.where(near, curve, -np.inf).argmax()) for curve in (first + second, first, second))
    return Alignment((whole - reach) * _PERIOD, float(fits[whole]), abs(one - other) * _PERIOD)


def _audio_chroma(samples: np.ndarray) -> np.ndarray:
    margin, starts = 4 * _HOP, range(0, len(samples) + 1, _BLOCK * _HOP)
    padded = np.pad(samples, margin)
    blocks = (as_tensor(padded[start : start + (_BLOCK - 1) * _HOP + 2 * margin]) for start in starts)
    classes = np.concatenate([chroma(block, SAMPLE_RATE, hop=_HOP).numpy()[:, 4:-4] for block in blocks], axis=1)
    return _centred(classes * sounding_frames(samples, _HOP))


def _written(notes: Sequence[Note]) -> np.ndarray:
    times = np.arange(0, max(note.end for note in notes) + _PERIOD, _PERIOD)
    keys = piano_roll(note_table([(0, notes)]), 1, times)[0]
    return _centred(np.stack([keys[(step - LOWEST_KEY) % 12 :: 12].any(axis=0) for step in range(12)]).astype(float))


def _centred(classes: np.ndarray) -> np.ndarray:
    """Each frame at zero mean and unit length, minus the key's profile, which any piece in that key would share."""
    classes = classes - classes.mean(axis=0)
    lengths = np.linalg.norm(classes, axis=0)
    classes, sounding = classes / np.maximum(lengths, 1e-9), lengths > 1e-9
    return classes - 0.8 * np.outer(classes.sum(axis=1) / max(sounding.sum(), 1), sounding)


def _correlation(recorded: np.ndarray, written: np.ndarray) -> np.ndarray:
    products = sum(correlate(a, b, "valid", "fft") for a, b in zip(recorded, written, strict=True))
    return np.asarray(products) / max(float(np.linalg.norm(recorded) * np.linalg.norm(written)), 1e-9)
