"""CREPE for a musician's own recording: over a wider range, more finely, and at less than half of the cost.

The network names each note. Its partials' instantaneous frequencies then give the exact pitch in every frame, so the
network can skip most frames of a steady note. A sound beyond its range is shown to it slowed down or sped up.
"""

import numpy as np
import torch
from scipy.fft import rfft
from scipy.signal import resample_poly

from timbrekit.level import sounding_frames
from timbrekit.pitch.crepe import BIN_CENTS, VOICED_ABOVE, WINDOW, Capacity, decode, salience_of
from timbrekit.pitch.curve import SAMPLE_RATE, PitchCurve
from timbrekit.spectra import as_tensor

_OCTAVE = 60  # bins
_CENTS = BIN_CENTS[0] + 20.0 * np.arange(-_OCTAVE, len(BIN_CENTS) + 2 * _OCTAVE)  # from 16 Hz to 8 kHz
_SURE_ABOVE = 0.6
_NAMED_CENTS = 25.0  # the width of the peaks that the network was trained to give
_SAME_NOTE_BINS = 4
_HIGH_HZ, _LOW_HZ = 1700, 75
_GATE_DB = 70.0
_HARMONICS = 6
_AT_ONCE = 1024  # frames
_MARGIN = 4096  # samples of silence at each end, for the longest window


def track_refined(
    samples: np.ndarray,
    hop: int = 256,
    capacity: Capacity = "tiny",
    device: torch.device | str = "cpu",
    named_hz: np.ndarray | None = None,
) -> PitchCurve:
    """The pitch of 16 kHz audio, in 1 + samples // hop frames. The network runs on `device`.

    It skips each frame whose pitch `named_hz` gives to within a semitone. In the others, `named_hz` is NaN.
    """
    padded = np.pad(samples.astype(np.float32), _MARGIN)
    centres, sounding = _MARGIN + hop * np.arange(1 + len(samples) // hop), sounding_frames(samples, hop, _GATE_DB)
    salience, known = np.zeros((len(centres), len(_CENTS)), np.float32), np.zeros(len(centres), bool)
    wanted = np.union1d(np.arange(0, len(centres), max(WINDOW // hop, 1)), [len(centres) - 1])
    if named_hz is not None:
        known = np.isfinite(named_hz) & sounding
        away = (_CENTS - 1200 * np.log2(named_hz[known, None] / 10)) / _NAMED_CENTS
        salience[known] = np.exp(-np.minimum(away**2 / 2, 30))
    while len(wanted):
        for frames in _batches(wanted[sounding[wanted] & ~known[wanted]]):
            salience[frames] = _wide_salience(padded, centres[frames], capacity, torch.device(device))
        known[wanted] = True
        wanted = _between_changes(salience, np.flatnonzero(known))
    marks, skipped = np.flatnonzero(known), np.flatnonzero(~known)
    salience[skipped] = salience[marks[np.searchsorted((marks[:-1] + marks[1:]) / 2, skipped)]]
    hz, confidence = decode(salience, _CENTS)
    voiced = _voiced(hz, confidence * sounding)
    sizes = 2 ** np.ceil(np.log2(4 * SAMPLE_RATE / hz)).clip(8, 12).astype(int)  # four periods or more
    for size in np.unique(sizes[voiced]):
        for frames in _batches(np.flatnonzero(voiced & (sizes == size))):
            hz[frames] = _exact_hz(_frames(padded, centres[frames], size + 1), hz[frames])
    return PitchCurve(hz, voiced, hop / SAMPLE_RATE, confidence)


def _voiced(hz: np.ndarray, confidence: np.ndarray) -> np.ndarray:
    """The likely frames of each note that has a sure one. A wide leap starts a new note, which may be a rumble."""
    likely, leaps = confidence > VOICED_ABOVE, np.abs(np.diff(np.log2(hz))) > 0.5
    starts = np.r_[True, leaps | ~likely[:-1]]
    return likely & (np.maximum.reduceat(confidence, np.flatnonzero(starts)) > _SURE_ABOVE)[starts.cumsum() - 1]


def _between_changes(salience: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The frame half way between each two neighbours in `marks` that are neither one sure note nor both unpitched."""
    best, confidence = salience[marks].argmax(1), salience[marks].max(1)
    steady = (np.abs(np.diff(best)) <= _SAME_NOTE_BINS) & (np.minimum(confidence[:-1], confidence[1:]) > _SURE_ABOVE)
    unpitched = np.maximum(confidence[:-1], confidence[1:]) < VOICED_ABOVE
    return ((marks[:-1] + marks[1:]) // 2)[~steady & ~unpitched & (np.diff(marks) > 1)]


def _wide_salience(padded: np.ndarray, centres: np.ndarray, capacity: Capacity, device: torch.device) -> np.ndarray:
    """(frames, `_CENTS`), from each frame as it is, two octaves lower if it is very high, or one higher if very low."""

    def at(octaves: int, chosen: np.ndarray) -> np.ndarray:
        """The salience of the chosen frames as the network finds it once they are transposed up by `octaves`."""
        found = np.zeros((np.count_nonzero(chosen), len(_CENTS)), np.float32)
        if len(found):
            stretches = _frames(padded, centres[chosen], round(WINDOW * 2**octaves))
            moved = resample_poly(stretches, WINDOW, stretches.shape[1], axis=1)
            first = _OCTAVE * (1 - octaves)
            found[:, first : first + len(BIN_CENTS)] = salience_of(as_tensor(moved).to(device), capacity)
        return found

    power = np.abs(rfft(_frames(padded, centres, WINDOW) * np.hanning(WINDOW))) ** 2
    high = power[:, _HIGH_HZ * WINDOW // SAMPLE_RATE :].sum(1) > 0.85 * power[:, 2:].sum(1)
    salience = np.zeros((len(centres), len(_CENTS)), np.float32)
    salience[high], salience[~high] = at(-2, high), at(0, ~high)
    deep = power[:, : 4 * _LOW_HZ * WINDOW // SAMPLE_RATE].sum(1) > 0.5 * power.sum(1)
    low = (_CENTS[salience.argmax(1)] < 1200 * np.log2(_LOW_HZ / 10)) | (deep & (salience.max(1) < _SURE_ABOVE))
    other = at(1, low)
    salience[low] = np.where(other.max(1, keepdims=True) > salience[low].max(1, keepdims=True), other, salience[low])
    return salience


def _exact_hz(frames: np.ndarray, rough_hz: np.ndarray) -> np.ndarray:
    """The pitch from the phase that the first harmonics gain in one sample, unless that is a semitone away or more."""
    size = frames.shape[1] - 1
    window = np.hanning(size).astype(np.float32)
    now, later = rfft(frames[:, :-1] * window), rfft(frames[:, 1:] * window)
    hz = rough_hz
    for count in (2, _HARMONICS):  # the higher harmonics can be found only once the pitch is close
        numbers = np.arange(1, count + 1)
        bins = np.rint(hz[:, None] * numbers * size / SAMPLE_RATE).astype(int)
        gained = np.take_along_axis(later * now.conj(), bins.clip(max=size // 2), axis=1)
        found = np.angle(gained) * SAMPLE_RATE / (2 * np.pi) / numbers
        weights = np.abs(gained) * numbers * (bins < size // 2) * (np.abs(found / rough_hz[:, None] - 1) < 0.06)
        total = weights.sum(1)
        trusted = total > 0.25 * (np.abs(gained) * numbers).sum(1)
        hz = np.where(trusted, (weights * found).sum(1) / np.maximum(total, 1e-30), hz)
    return hz


def _frames(padded: np.ndarray, centres: np.ndarray, size: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(padded, size)[centres - size // 2]


def _batches(frames: np.ndarray) -> list[np.ndarray]:
    return [frames[first : first + _AT_ONCE] for first in range(0, len(frames), _AT_ONCE)]
