"""YIN (de Cheveigné and Kawahara, 2002), the pitch tracker of the metrics. No method may use it.

Its pitches are those of `librosa.yin`, in a fraction of the time: a frame's search stops at its first good lag.
"""

import numpy as np
import torch
from numba import njit

from timbrekit.audio import resample
from timbrekit.level import above_gate, frame_rms
from timbrekit.pitch import SAMPLE_RATE, PitchCurve

HOP = 128
LOWEST_HZ, HIGHEST_HZ = 40.0, 2200.0
_RATE = 2 * SAMPLE_RATE  # at 16 kHz a high, bright note's period falls between lags, and is taken an octave low
_HOP = 2 * HOP
_FRAME = 1632  # the shortest that holds two periods of the lowest pitch
_THRESHOLD = 0.15  # lower, a note and the last one's release pass for their common undertone; higher, octaves slip
_VOICED_ABOVE = 0.8  # the correlation of a frame with itself one period later
_SHORTEST_LAG, _LONGEST_LAG = int(_RATE / HIGHEST_HZ), int(_RATE / LOWEST_HZ)
_FFT = 2560  # a frame and the longest lag fit, so nothing wraps round
_BLOCK = 64  # frames tracked at once, which stay in the processor's cache


def track_yin(samples: np.ndarray) -> PitchCurve:
    """The pitch of 16 kHz audio, in 1 + samples // HOP frames. A rest has 0 Hz; an unclear frame keeps its guess."""
    padded = np.pad(resample(samples - samples.mean(), SAMPLE_RATE, _RATE).astype(np.float32), _FRAME // 2)
    starts = range(0, 2 * len(samples) + 1, _BLOCK * _HOP)
    blocks = [_track(padded[start : start + (_BLOCK - 1) * _HOP + _FRAME]) for start in starts]
    hz, periodicity = np.concatenate(blocks, axis=1)
    levels = frame_rms(samples, HOP)
    sounding, voiced = above_gate(levels, 60), (periodicity > _VOICED_ABOVE) & above_gate(levels)
    return PitchCurve(np.where(sounding, hz, 0.0), voiced, HOP / SAMPLE_RATE)


def _track(padded: np.ndarray) -> np.ndarray:
    """An array shaped (2, frames): f0 in Hz, and periodicity."""
    spectra = torch.fft.rfft(torch.from_numpy(padded).unfold(0, _FRAME, _HOP), _FFT)
    return _search(padded, torch.fft.irfft(spectra.mul_(spectra.conj().resolve_conj()), _FFT).numpy())


@njit(cache=True, error_model="numpy")
def _search(padded: np.ndarray, autocorrelations: np.ndarray) -> np.ndarray:
    found, curve = np.empty((2, len(autocorrelations))), np.empty(_LONGEST_LAG + 1)
    for index in range(len(autocorrelations)):
        frame = padded[index * _HOP : index * _HOP + _FRAME]
        lag = _first_dip(frame, autocorrelations[index], curve)
        period = float(lag)
        if _SHORTEST_LAG < lag < _LONGEST_LAG:
            slope, bend = (curve[lag + 1] - curve[lag - 1]) / 2, curve[lag + 1] + curve[lag - 1] - 2 * curve[lag]
            period -= slope / bend if abs(slope) < abs(bend) else 0.0
        found[0, index], found[1, index] = _RATE / period, _likeness(frame, round(period))
    return found


@njit(inline="always", error_model="numpy")
def _first_dip(frame: np.ndarray, autocorrelation: np.ndarray, curve: np.ndarray) -> int:
    """The lag of the first trough under the threshold, else of the lowest point.

    It fills `curve` with the cumulative mean normalised difference, as far as one lag past the result.
    """
    energy, total, lowest = 0.0, 0.0, _SHORTEST_LAG
    for lag in range(1, _LONGEST_LAG + 1):
        energy += frame[lag - 1] ** 2
        difference = 2.0 * (autocorrelation[0] - autocorrelation[lag]) - (energy if lag > 1 else 0.0)
        total += difference
        curve[lag] = difference * lag / (total + 1e-35)
        if lag > _SHORTEST_LAG:
            if curve[lag - 1] < _THRESHOLD and curve[lag - 1] <= curve[lag]:
                return lag - 1
            if curve[lag] < curve[lowest]:
                lowest = lag
    return lowest


@njit(fastmath=True)
def _likeness(frame: np.ndarray, lag: int) -> float:
    """The cosine similarity between two halves of a frame, `lag` apart."""
    half = _FRAME // 2
    first, later = frame[(half - lag) // 2 :], frame[(half - lag) // 2 + lag :]
    product = first_power = later_power = 0.0
    for index in range(half):
        product += first[index] * later[index]
        first_power += first[index] ** 2
        later_power += later[index] ** 2
    return product / max((first_power * later_power) ** 0.5, 1e-20)
