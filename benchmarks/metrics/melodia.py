"""Melodia (Salamon and Gómez, 2012), the metrics' tracker of several pitches."""

import logging
from collections.abc import Sequence
from functools import cache
from threading import Lock
from typing import Any

import numpy as np
import torch
from numba import njit

from timbrekit.audio import resample
from timbrekit.level import is_silent
from timbrekit.pitch import SAMPLE_RATE

log = logging.getLogger(__name__)
RATE, HOP = 8000, 128
PERIOD = HOP / RATE
_FRAME, _FFT, _BLOCK = 2048, 8192, 16  # a block of frames stays in the processor's cache
_GUARD_NOISE = 1e-4  # the tracker can hang on digital silence
_MOST_PEAKS, _WEAKEST_PEAK = 100, 0.01  # 40 dB under the frame's strongest
_BINS, _BINS_AN_OCTAVE, _SEMITONE, _LOWEST_HZ = 600, 120, 10, 55.0
_HARMONIC_BINS = _BINS_AN_OCTAVE * np.log2(np.arange(1, 21))
_HARMONIC_WEIGHTS = 0.8 ** np.arange(20)
_SPREAD = (np.cos(np.arange(-_SEMITONE, _SEMITONE + 1) / _SEMITONE * np.pi / 2) ** 2).astype(np.float32)
_ONE_AT_A_TIME = Lock()  # Essentia is not thread-safe


# Essentia, and the frames of its MultiPitchMelodia (Salamon and Gómez, 2012) as Cífka et al. (2021) set it up.
# This is the only module that imports Essentia, which is AGPL, is not thread-safe and has no wheel for some platforms.


@cache
def essentia() -> Any:
    """`essentia.standard` with its banner silenced, or None."""
    try:
        import essentia

        essentia.log.infoActive = essentia.log.warningActive = False
        import essentia.standard
    except ImportError:
        log.warning(
            "Essentia is missing, so pitch_jaccard and multipitch_f1 are null. On Linux x86-64, and on macOS 15 or "
            "later: pip install essentia. Elsewhere, build it from source or use a Linux container."
        )
        return None
    return essentia.standard


# The first half of Melodia (Salamon and Gómez, 2012): spectral peaks, harmonic summation, and the salience's peaks.
# Essentia spends most of its time here, a frame at a time. This gives the same peaks up to rounding, and faster.
# Essentia still joins them into contours.


def melodia_table(samples: np.ndarray) -> np.ndarray | None:
    """The pitches that Melodia detects in 16 kHz audio, as `by_frame` lays them out. None without Essentia."""
    if essentia() is None:
        return None
    frames, found = 1 + len(samples) * RATE // (SAMPLE_RATE * HOP), []
    if not is_silent(samples):
        # The tracker is sensitive to the noise, so the signal seeds it: the same clip always gives the same output.
        rng = np.random.default_rng(np.count_nonzero(samples > 0))
        with _ONE_AT_A_TIME:
            equalise, join, choose = _stages()
            equalise.reset()
            filtered = equalise(resample(samples, SAMPLE_RATE, RATE))
            peaks = salience_peaks((filtered + rng.normal(0, _GUARD_NOISE, len(filtered))).astype(np.float32))
            found = list(choose(*join(*peaks)))[:frames]
    return by_frame(found + [np.zeros(0)] * (frames - len(found)))


def by_frame(frames: Sequence[np.ndarray]) -> np.ndarray:
    """The frames' frequencies over 0 as one array, shaped (frames, most values in a frame) and padded with NaN."""
    counts = np.fromiter(map(len, frames), int, len(frames))
    table = np.full((len(frames), counts.max()), np.nan)
    table[np.arange(counts.max()) < counts[:, None]] = np.concatenate(frames)
    return np.where(table > 0, table, np.nan)


def salience_peaks(samples: np.ndarray) -> tuple[list[np.ndarray], ...]:
    """The bins and the saliences of each frame's pitch candidates in 8 kHz audio, strongest first."""
    count = 1 + -(-len(samples) // HOP)
    frames = torch.from_numpy(np.pad(samples, (_FRAME // 2, _FRAME // 2 + HOP))).unfold(0, _FRAME, HOP)[:count]
    window, padded = torch.hann_window(_FRAME, periodic=False), torch.zeros(_BLOCK, _FFT)
    (bins, saliences), counts = np.empty((2, count, _MOST_PEAKS), np.float32), np.empty(count, np.int64)
    for start in range(0, count, _BLOCK):
        block = frames[start : start + _BLOCK]
        torch.mul(block, window, out=padded[: len(block), :_FRAME])
        spectra = np.abs(torch.fft.rfft(padded[: len(block)]).numpy())
        _fill(spectra, bins[start:], saliences[start:], counts[start:])
    return tuple([row[:own] for row, own in zip(table, counts.tolist(), strict=True)] for table in (bins, saliences))


@cache
def _stages() -> tuple[Any, Any, Any]:
    standard = essentia()
    settings = {"sampleRate": RATE, "hopSize": HOP}
    choose = standard.PitchContoursMultiMelody(minFrequency=40, **settings)
    return standard.EqualLoudness(sampleRate=RATE), standard.PitchContours(**settings), choose


@njit(cache=True, error_model="numpy")
def _fill(spectra: np.ndarray, bins: np.ndarray, saliences: np.ndarray, counts: np.ndarray) -> None:
    """Write the peaks of each spectrum's salience into a row of `bins` and `saliences`, and their number."""
    found, flags = np.empty(_FFT // 2, np.int64), np.zeros(_FFT // 2, np.uint8)
    for frame in range(len(spectra)):
        salience = _salience(*_spectral_peaks(spectra[frame], found, flags))
        count = _maxima(salience, np.float32(0), found, flags)
        heights = np.empty(count, np.float32)
        for peak in range(count):
            heights[peak] = salience[found[peak]]
        for peak in range(count):
            rank = _rank(heights, peak)
            if rank < _MOST_PEAKS:
                bins[frame, rank], saliences[frame, rank] = found[peak] - 1, heights[peak]
        counts[frame] = min(count, _MOST_PEAKS)


@njit(error_model="numpy")
def _spectral_peaks(spectrum: np.ndarray, found: np.ndarray, flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interpolated frequencies and magnitudes of the strongest peaks above 1 Hz."""
    spectrum = spectrum[1:]
    spectrum[0] = 0  # so the lowest bin above 1 Hz can be a peak, which is not interpolated
    # Magnitudes are never negative, so their bits are in the same order, and a maximum of integers is vectorised.
    top, bits = np.zeros(1, np.int32), spectrum.view(np.int32)
    highest = np.int32(0)
    for place in range(len(bits) - 1):
        highest = max(highest, bits[place])
    top[0] = highest
    count = _maxima(spectrum, top.view(np.float32)[0] * np.float32(0.9 * _WEAKEST_PEAK), found, flags)
    hz, heights, strongest = np.empty(count), np.empty(count, np.float32), 0.0
    for peak in range(count):
        place = found[peak]
        before, height, after = float(spectrum[place - 1]), float(spectrum[place]), float(spectrum[place + 1])
        shift = (before - after) / (2 * (before - 2 * height + after)) if place > 1 else 0.0
        hz[peak], heights[peak] = (place + 1 + shift) * (RATE / _FFT), height - (before - after) * shift / 4
        strongest = max(strongest, heights[peak])
    kept, counted = 0, np.empty(count, np.float32)
    for peak in range(count):
        if heights[peak] > _WEAKEST_PEAK * strongest and (count <= _MOST_PEAKS or _rank(heights, peak) < _MOST_PEAKS):
            hz[kept], counted[kept], kept = hz[peak], heights[peak], kept + 1
    return hz[:kept], counted[:kept]


@njit
def _rank(values: np.ndarray, place: int) -> int:
    """The place of one value in falling order. On so few, counting is quicker than a sort, and quicker to compile."""
    own, earlier, later, rank = values[place], values[:place], values[place:], 0
    for other in range(len(earlier)):
        rank += earlier[other] >= own
    for other in range(len(later)):
        rank += later[other] > own
    return rank


@njit(error_model="numpy")
def _salience(hz: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Each peak votes for the pitches of which it may be a harmonic. With an empty bin added, an end can be a peak."""
    votes, salience = np.zeros(_BINS + 2 * _SEMITONE, np.float32), np.zeros(_BINS + 2, np.float32)
    for peak in range(len(hz)):
        own = _BINS_AN_OCTAVE * np.log2(hz[peak] / _LOWEST_HZ) + 0.5
        for harmonic in range(len(_HARMONIC_BINS)):
            fundamental = own - _HARMONIC_BINS[harmonic]
            if fundamental < 0:
                break
            if fundamental < _BINS + _SEMITONE:
                votes[int(fundamental) + _SEMITONE] += heights[peak] * _HARMONIC_WEIGHTS[harmonic]
    for offset in range(len(_SPREAD)):
        shifted, inner, weight = votes[offset:], salience[1:], _SPREAD[offset]
        for place in range(_BINS):
            inner[place] += weight * shifted[place]
    return salience


@njit(error_model="numpy")
def _maxima(curve: np.ndarray, least: np.float32, found: np.ndarray, flags: np.ndarray) -> int:
    """Write the places of the local maxima over `least` into `found`, and return their number."""
    before, here, after, size = curve[:-2], curve[1:-1], curve[2:], len(curve) - 2
    for place in range(size):  # without branches, so that it is vectorised
        flags[place] = (here[place] > least) & (here[place] > before[place]) & (here[place] >= after[place])
    flags[size:] = 0
    count, eights = 0, flags.view(np.uint64)
    for word in range(-(-size // 8)):
        if eights[word]:
            for place in range(8 * word, 8 * word + 8):
                found[count] = place + 1
                count += flags[place]
    return count
