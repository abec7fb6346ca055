"""A note as the complex envelope of each harmonic, twice a period, with its pitch taken out.

Channel `k` holds all that is nearer to harmonic `k` than to the next: its noise, its attack and its departure from an
exact multiple too. Put back on the note's own pitch, the channels add up to the note. Channel 0 is what lies under it.
"""

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import gaussian_filter1d

from timbrekit.audio import resample
from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.notes import FRAME_RATE
from zoo.graft.synthesis import HOP, RATE

MARGIN = 16  # frames of audio that the analysis needs on each side of a note, at the lowest pitch
_PERIODS = 4  # in a window
_OVERSAMPLING = 4  # before linear interpolation
_TUNING_HARMONICS = 6


def partials_of(samples: np.ndarray, pitch: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The channels 0 to `count`, shaped (steps, 1 + count), and the fractional step of each frame of `pitch`.

    `samples` are those of the note, with `MARGIN` frames more at each end. The steps start a frame before the note.
    """
    hz = midi_to_hz(np.pad(pitch, MARGIN, "edge"))
    cycles = np.r_[0, (hz[1:] + hz[:-1]).cumsum() / (2 * FRAME_RATE)]
    cycles -= cycles[MARGIN - 1]
    size = 2 * next_fast_len(max(int(RATE / hz.min() / 2), count) + 1, real=True)  # samples in a period
    steps = int(2 * cycles[-MARGIN - 1]) + 3
    wanted = np.arange((steps - 1 + 2 * _PERIODS) * size // 2) / size - _PERIODS / 2
    places = np.interp(wanted, cycles, _OVERSAMPLING * HOP * np.arange(len(hz)))
    dense, before = resample(samples, RATE, _OVERSAMPLING * RATE), places.astype(int)
    even = dense[before] + (places - before).astype(np.float32) * (dense[before + 1] - dense[before])
    windows = np.lib.stride_tricks.sliding_window_view(even, _PERIODS * size)[:: size // 2]
    folded = np.einsum("spn,pn->sn", windows.reshape(steps, _PERIODS, size), _window(size))
    channels = rfft(folded)[:, : 1 + count] * np.float32(2 / size)
    channels[1::2, 1::2] *= -1  # these steps start half a period on
    return channels, 2 * cycles[MARGIN:-MARGIN]


def detuning(channels: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Semitones by which the note lies above the pitch that `partials_of` was given, in each frame."""
    lowest, numbers = channels[:, 1 : 1 + _TUNING_HARMONICS], np.arange(1, 1 + _TUNING_HARMONICS)
    turns = gaussian_filter1d(lowest[1:] * lowest[:-1].conj(), 2 * steps[0], axis=0)
    weights = np.abs(turns) + 1e-20
    ratios = (weights * np.angle(turns) / (np.pi * numbers[: turns.shape[1]])).sum(1) / weights.sum(1)
    return 12 * np.log2(1 + np.interp(steps, np.arange(len(ratios)) + 0.5, ratios).clip(-0.06, 0.06))


def prolonged(channels: np.ndarray, first: int, low: int, length: int) -> np.ndarray:
    """`length` steps: from `first` to the end, and then to and fro between `low` and the end.

    Backwards, a partial that is a little sharp would be as flat. So its phase is mirrored, and joined at each turn.
    """
    if len(forwards := channels[low:]) < 2:
        return np.repeat(forwards, length, axis=0)
    legs, made = [channels[first:]], len(channels) - first
    while made < length:
        leg = forwards[::-1].conj() if len(legs) % 2 else forwards
        legs.append(leg[1:] * np.exp(1j * np.angle(legs[-1][-1] * leg[0].conj())))
        made += len(leg) - 1
    return np.concatenate(legs)[:length]


def _window(size: int) -> np.ndarray:
    """A low-pass filter that is half a harmonic wide, shaped (periods, size). Its periods add up to 1."""
    periods = (np.arange(_PERIODS * size) / size - _PERIODS / 2).reshape(_PERIODS, size)
    window = np.sinc(periods) * np.cos(np.pi * periods / _PERIODS) ** 2
    return (window / window.sum(0)).astype(np.float32)
