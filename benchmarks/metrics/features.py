"""The spectra and the onsets that the metrics read from 16 kHz audio."""

from functools import cache

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter
from scipy.signal import find_peaks
from scipy.sparse import csr_array

from timbrekit.level import WORKING_RMS
from timbrekit.pitch import SAMPLE_RATE, PitchCurve
from timbrekit.spectra import mel_filters
from timbrekit.spectra.transforms import chroma_filters
from timbrekit.symbolic.notes import midi_to_hz

FFT = 2048  # of the magnitudes that `mel_db` and `chroma` take
_BANDS, _RANGE_DB = 128, 80
HOP, ONSET_FFT = 128, 512
PERIOD = HOP / SAMPLE_RATE
LEAD = 8  # frames of silence put in front, so that a note at time 0 has an onset
_KEYS = np.arange(36, 120)  # 65 Hz to 7.9 kHz
_FLOOR_DB = 45.0
_SPAN = 3  # frames over which a rise is measured, and of which the loudest is the level before it
_LEAST_RISE_DB = 1.1
_USUAL_FRAMES = 41  # a rise counts from the median over this many frames, which noise and roughness lift
_LEAST_GAP = 10  # frames between two onsets
_SIDE_SECONDS = 0.144  # most of a cycle of vibrato, and no longer than a quick note
_LEAST_STEP = 0.65  # semitones
_STEP_OVER_SPREAD = 1.2
_SAME_NOTE = (-0.06, 0.12)  # seconds from an attack to a step in f0, which settles late


# The metrics' spectra of 16 kHz audio, with frames first.
# They equal those of `timbrekit.spectra`, which also serve batches, devices and gradients. Without those, and from
# magnitudes that several analyses share, one clip takes less time.


def magnitudes(samples: np.ndarray, n_fft: int, hop: int) -> np.ndarray:
    """The STFT's magnitudes under a Hann window, shaped (1 + samples // hop, bins)."""
    padded = np.pad(samples, n_fft // 2, "reflect" if len(samples) > n_fft // 2 else "constant")
    frames = np.multiply(sliding_window_view(padded, n_fft)[::hop], _window(n_fft), dtype=np.float32)
    return np.abs(torch.fft.rfft(torch.from_numpy(frames)).numpy())


def mel_db(spectra: np.ndarray, gain: float) -> np.ndarray:
    """Power in Slaney bands after a `gain`, in dB and floored 80 dB under its maximum: (bands, frames)."""
    decibels = 10 * np.log10(np.maximum(_mel_filters() @ np.square(spectra.T, order="C") * gain**2, 1e-10))
    return np.maximum(decibels, decibels.max() - _RANGE_DB)


def chroma(spectra: np.ndarray) -> np.ndarray:
    """Magnitudes by pitch class, (frames, 12), with each frame at unit length or else all zeros."""
    classes = spectra @ chroma_filters(SAMPLE_RATE, FFT).numpy().T
    return classes / np.maximum(np.linalg.norm(classes, axis=1, keepdims=True), 1e-12)


@cache
def _window(size: int) -> np.ndarray:
    return torch.hann_window(size).numpy()


@cache
def _mel_filters() -> csr_array:
    return csr_array(mel_filters(SAMPLE_RATE, FFT, _BANDS).numpy())


# Onset detection, and the spectrogram with a fine time grid that it shares with the estimate of lag.


def semitone_power(samples: np.ndarray) -> np.ndarray:
    """Power in semitone bands, shaped (84, frames), relative to the working level.

    Frame `i` is centred on sample `(i - 8) * HOP`. No frame reaches past the clip's end, where a cut would be a change.
    """
    power = np.square(magnitudes(np.pad(samples, (LEAD * HOP, 0)), ONSET_FFT, HOP))
    return semitone_filters() @ power[: -ONSET_FFT // HOP // 2].T


def floored_db(power: np.ndarray, floor_db: float) -> np.ndarray:
    """`semitone_power` in dB, levelling off `floor_db` under the working level."""
    return 10 * np.log10(power + 10 ** (-floor_db / 10))


def detect_onsets(power: np.ndarray, f0: PitchCurve) -> np.ndarray:
    """The rising times in seconds at which notes begin, with an attack or legato, from `semitone_power` and f0."""
    attacks, steps = _attacks(power), _pitch_steps(f0)
    first, last = (np.searchsorted(attacks, steps - delay) for delay in reversed(_SAME_NOTE))
    return np.sort(np.r_[attacks, steps[first == last]])


def _attacks(power: np.ndarray) -> np.ndarray:
    """Peaks of spectral flux. As in SuperFlux, a band must exceed its neighbours' past too, which vibrato does not."""
    levels = floored_db(power, _FLOOR_DB)
    before = np.pad(levels, ((1, 1), (_SPAN - 1, 0)), mode="edge")
    before = np.maximum.reduce([before[:-2], before[1:-1], before[2:]])
    before = np.maximum.reduce([before[:, back : back + levels.shape[1]] for back in range(_SPAN)])
    flux = np.maximum(levels[:, _SPAN:] - before[:, :-_SPAN], 0).mean(axis=0)
    peaks, _ = find_peaks(flux - median_filter(flux, _USUAL_FRAMES), height=_LEAST_RISE_DB, distance=_LEAST_GAP)
    return np.maximum(peaks + _SPAN - 1 - LEAD, 0) * PERIOD


def _pitch_steps(f0: PitchCurve) -> np.ndarray:
    """Where the median pitch before and after differ by more than the pitch varies on either side."""
    side = round(_SIDE_SECONDS / f0.period)
    if len(f0.hz) <= 2 * side:
        return np.zeros(0)
    windows = sliding_window_view(np.unwrap(12 * np.log2(f0.held()), period=12), side)  # an octave error is no step
    centre, mean = np.median(windows, axis=1), windows.mean(axis=1)
    spread = np.abs(windows - centre[:, None]).mean(axis=1)
    voiced = sliding_window_view(f0.voiced, side).mean(axis=1) > 0.5
    least = np.maximum(_LEAST_STEP, _STEP_OVER_SPREAD * (spread[side:] + spread[:-side]))
    stepping = (np.abs(centre[side:] - centre[:-side]) > least) & voiced[side:] & voiced[:-side]
    # The medians differ alike all about a step, and the means most at the step itself.
    peaks, _ = find_peaks(np.abs(mean[side:] - mean[:-side]) * stepping, distance=2 * side // 3)
    return (peaks + side - 0.5) * f0.period


@cache
def semitone_filters() -> np.ndarray:
    """Triangles that reach to the next semitone, or to the next bin where that is further."""
    bins, centres = np.fft.rfftfreq(ONSET_FFT, 1 / SAMPLE_RATE), midi_to_hz(_KEYS)[:, None]
    widths = np.maximum(centres * (2 ** (1 / 12) - 1), bins[1])
    return (np.maximum(1 - np.abs(bins - centres) / widths, 0) / (0.1 * (WORKING_RMS * ONSET_FFT) ** 2)).astype(
        np.float32
    )
