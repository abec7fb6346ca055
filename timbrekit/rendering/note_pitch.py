"""The pitch of one recorded note, by the normalised square difference function (McLeod and Wyvill, 2005).

A single note allows what a tracker cannot do: all frames vote on one period, and each is then only refined near it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, next_fast_len, rfft

from timbrekit.symbolic.notes import hz_to_midi

RATE = 44_100
HOP = 882  # 20 ms
_FRAME, _SHORTEST_FRAME = 4096, 1400  # for the vote, and for following a vibrato
_SHORTEST_LAG, _LONGEST_LAG = 10, 1750  # 4.4 kHz to 25 Hz
_VOTING_FRAMES = 50
# A shorter period wins unless it leaves this many times the best period's residue, and a little more. So a weak
# fundamental still counts, and the slight gain that noise gives to some multiple of the period does not.
_RESIDUE_FACTOR, _RESIDUE_MARGIN = 2.0, 0.02
_WIDEST_SWING = 2 ** (1.5 / 12)


@dataclass(frozen=True, eq=False)
class NotePitch:
    """`curve` is the MIDI pitch every `HOP` samples, and `clarity` how periodic each frame is, up to 1."""

    curve: np.ndarray
    clarity: np.ndarray


def note_pitch(samples: np.ndarray, voters: slice) -> NotePitch:
    """The pitch of a note at `RATE`. `voters` are the frames in which it is steady."""
    steady = samples[voters.start * HOP : min(voters.stop, voters.start + _VOTING_FRAMES) * HOP]
    period = _period(_likeness(steady, _FRAME, _LONGEST_LAG))
    period /= 2 if _is_an_octave_low(steady, period) else 1
    first, last = int(period / _WIDEST_SWING), int(period * _WIDEST_SWING) + 1
    likeness = _likeness(samples, max(4 * last, _SHORTEST_FRAME), last)
    lags, heights = _peaks(likeness, first + likeness[:, first : last + 1].argmax(axis=1))
    return NotePitch(hz_to_midi(RATE / lags), heights)


def _likeness(samples: np.ndarray, frame: int, longest_lag: int) -> np.ndarray:
    """(frames, lags): how like itself each frame is after each lag, from -1 to 1."""
    frames = sliding_window_view(np.pad(samples, frame // 2), frame)[::HOP]
    lags = longest_lag + 2
    size = next_fast_len(frame + lags, real=True)
    products = irfft(np.abs(rfft(frames, size)) ** 2, size)[:, :lags]
    energy = np.cumsum(frames**2, axis=1)
    head = np.pad(energy[:, : lags - 1], ((0, 0), (1, 0)))
    return 2 * products / (energy[:, : -lags - 1 : -1] + energy[:, -1:] - head + 1e-12)


def _period(likeness: np.ndarray) -> float:
    """The median of the frames' periods."""
    inner = likeness[:, 1:-1]
    is_peak = (inner > likeness[:, :-2]) & (inner >= likeness[:, 2:]) & (np.minimum.accumulate(inner, axis=1) < 0.3)
    is_peak[:, : _SHORTEST_LAG - 1] = False
    slope, bend = (likeness[:, 2:] - likeness[:, :-2]) / 2, likeness[:, 2:] + likeness[:, :-2] - 2 * inner
    residue = np.where(is_peak, np.maximum(1 - inner + slope**2 / np.minimum(2 * bend, -1e-9), 0), 2)
    good = residue <= _RESIDUE_FACTOR * residue.min(axis=1, keepdims=True) + _RESIDUE_MARGIN
    return max(float(np.quantile(1 + good.argmax(axis=1), 0.5, method="lower")), _SHORTEST_LAG)


def _is_an_octave_low(steady: np.ndarray, period: float) -> bool:
    """Whether the odd harmonics are absent but for a faint first one, which may be a thump or an open string."""
    size = 2**17
    spectrum = np.abs(rfft(steady * np.hanning(len(steady)), size))
    bins = np.array([1, 3, 5, 7]) * size / period
    first, *odd = (spectrum[int(0.985 * one) : int(1.015 * one) + 2].max(initial=0) / spectrum.max() for one in bins)
    return bool(period >= 2 * _SHORTEST_LAG and first < 0.25 and max(odd) < 0.008)


def _peaks(likeness: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place and height of the parabola through each frame's lag and its two neighbours."""
    before, at, after = (likeness[np.arange(len(lags)), lags + step] for step in (-1, 0, 1))
    shift = np.clip((after - before) / np.maximum(2 * (2 * at - before - after), 1e-9), -0.5, 0.5)
    return lags + shift, at + shift * (after - before) / 4
