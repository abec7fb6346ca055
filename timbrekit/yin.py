"""YIN (de Cheveigné and Kawahara, 2002), the pitch tracker of the metrics. No method may use it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from timbrekit.audio import resample
from timbrekit.level import sounding_frames
from timbrekit.pitch import SAMPLE_RATE, PitchCurve

HOP = 128
LOWEST_HZ, HIGHEST_HZ = 40.0, 2200.0
_RATE = 2 * SAMPLE_RATE  # at 16 kHz a high, bright note's period falls between lags, and is taken an octave low
_HOP = 2 * HOP
_FRAME = 1632  # the shortest that holds two periods of the lowest pitch
_THRESHOLD = 0.15  # lower, a note and the last one's release pass for their common undertone; higher, octaves slip
_VOICED_ABOVE = 0.8  # the correlation of a frame with itself one period later
_BLOCK = 2048  # frames tracked at once, which bounds the memory


def track_yin(samples: np.ndarray) -> PitchCurve:
    """The pitch of 16 kHz audio, in 1 + samples // HOP frames. A rest has 0 Hz; an unclear frame keeps its guess."""
    padded = np.pad(resample(samples - samples.mean(), SAMPLE_RATE, _RATE), _FRAME // 2)
    starts = range(0, 2 * len(samples) + 1, _BLOCK * _HOP)
    blocks = [_track(padded[start : start + (_BLOCK - 1) * _HOP + _FRAME]) for start in starts]
    hz, periodicity = np.concatenate(blocks, axis=1)
    sounding = sounding_frames(samples, HOP, gate_db=60)
    voiced = (periodicity > _VOICED_ABOVE) & sounding_frames(samples, HOP)
    return PitchCurve(np.where(sounding, hz, 0.0), voiced, HOP / SAMPLE_RATE)


def _track(padded: np.ndarray) -> np.ndarray:
    """Rows of Hz and periodicity. librosa gives the first only."""
    from librosa import yin

    hz = yin(
        padded,
        fmin=LOWEST_HZ,
        fmax=HIGHEST_HZ,
        sr=_RATE,
        frame_length=_FRAME,
        hop_length=_HOP,
        trough_threshold=_THRESHOLD,
        center=False,
    )
    lags = np.rint(_RATE / hz).astype(int)
    starts = np.arange(len(hz)) * _HOP + (_FRAME // 2 - lags) // 2
    halves = sliding_window_view(padded, _FRAME // 2)
    first, later = halves[starts], halves[starts + lags]
    norms = np.linalg.norm(first, axis=1) * np.linalg.norm(later, axis=1)
    return np.stack([hz, np.einsum("ft,ft->f", first, later) / np.maximum(norms, 1e-20)])
