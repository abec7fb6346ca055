"""Metrics on timing, and the removal of a latency. Lags are in milliseconds, and positive when the output is late."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from mir_eval import onset
from scipy import fft

from benchmarks.metrics.clip import Clip, Sound, as_clip
from benchmarks.metrics.features import PERIOD, floored_db
from benchmarks.metrics.pitch import Wanted
from timbrekit.audio import Audio, fit_length
from timbrekit.pitch import SAMPLE_RATE

ONSET_WINDOW = 0.05  # seconds either way, as in MIREX
LONGEST_LAG_MS = 500.0
NOTICEABLE_LAG_MS = 30.0  # a steady lag over this deserves a warning
_REACH = round(LONGEST_LAG_MS / 1000 / PERIOD) + 1  # frames
_DEEP_FLOOR_DB = 80.0  # even a slow attack rises from here at once, so instruments agree on where a note starts
_SHALLOW_FLOOR_DB = 30.0  # above a recording's noise and a vocoder's
_LEAST_CAP_DB = 20.0  # so that the ripple of a steady tone never weighs as much as its start
_LEAST_FIT = (
    0.1  # on 4 s, which one pair of unrelated clips in twenty reaches. Chance falls with the root of the length
)
_NEARLY_BEST = 0.6
_SURE_FIT = 0.7  # the two clips are nearly the same sound
_ATTACKS_DIFFER = 3  # frames by which a quicker attack can seem early
LAGS = np.arange(-_REACH, _REACH + 1)
OCTAVES = (0, -1, 1, -2, 2)
_STEADY_MS, _STEADY_SHARE = 15.0, 2 / 3


def onset_f1(output: Sound, wanted: Wanted, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """mir_eval's onset F-measure, within 50 ms. A legato change of pitch is an onset, and vibrato is not.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        wanted: The notes that the output should have, or mono audio that has the right onsets, such as the content.
            Notes that start within 50 ms are one onset. Given audio, the output is cut or padded to its length.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The F-measure, from 0 to 1. Higher is better. None if `wanted` has no onset.
    """
    output = as_clip(output, sample_rate)
    if isinstance(wanted, Sequence):
        expected = _distinct(note.start for note in wanted)
    else:
        wanted = as_clip(wanted, sample_rate)
        output, expected = output.fitted_to(wanted), wanted.onsets
    if len(expected) == 0:
        return None
    return float(onset.f_measure(expected, output.onsets, ONSET_WINDOW)[0]) if len(output.onsets) else 0.0


def lag_ms(output: Sound, wanted: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """How late the output is, by cross-correlating the changes of level in each semitone band.

    Those show attacks and changes of pitch alike, and the output may be in another octave.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        wanted: Mono audio that has the right timing: the ground truth, or else the content. The output is cut or
            padded to its length.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The lag in milliseconds, positive if the output is late. Nearer 0 is better. None if either clip is silent, or
        if the two match at no lag within 500 ms.
    """
    wanted = as_clip(wanted, sample_rate)
    output = as_clip(output, sample_rate).fitted_to(wanted)
    if output.is_silent or wanted.is_silent:
        return None
    made, expected = _change_spectra(output), _change_spectra(wanted).conj()
    products = np.stack([np.multiply(*facing_bands(made, expected, octaves)).sum(axis=1) for octaves in OCTAVES])
    return best_lag(fft.irfft(products)[..., LAGS], len(wanted.samples) / SAMPLE_RATE)


def best_lag(by_octave: np.ndarray, seconds: float) -> float | None:
    """`lag_ms`, from the cross-correlations of two clips' `change_maps`, shaped (`OCTAVES`, maps, `LAGS`)."""
    fits = by_octave[:, 1:].mean(axis=1)
    octave = fits.max(axis=1).argmax()
    exact, fit = by_octave[octave, 0], fits[octave]
    if fit.max() < _LEAST_FIT * np.sqrt(4 / min(seconds, 16)):
        return None
    # The first sound out of silence dominates `exact`. It is the best mark of time, but any two clips have one, and an
    # early output has lost it. So it only chooses among the lags at which the rest of the music fits too.
    curve = fit if fit.max() > _SURE_FIT or LAGS[fit.argmax()] < -_ATTACKS_DIFFER else exact
    best = int(np.where(fit >= _NEARLY_BEST * fit.max(), curve, -np.inf).argmax())
    if abs(LAGS[best]) == _REACH:
        return None
    before, peak, after = curve[best - 1 : best + 2]
    between = np.clip((after - before) / max(2 * (2 * peak - before - after), 1e-9), -0.5, 0.5)
    return round(float(LAGS[best] + between) * PERIOD * 1000, 1) + 0.0


def steady_latency(lags: Iterable[float | None]) -> float | None:
    """The one latency of a system, from the lags of its outputs.

    Args:
        lags: The `lag_ms` of each output, with None where it is undefined.

    Returns:
        The median lag in milliseconds. None if the lag is not steady: under half of the lags are defined, or under two
        thirds of those lie within 15 ms of their median.
    """
    lags = list(lags)
    known = np.array([lag for lag in lags if lag is not None])
    if not lags or 2 * len(known) < len(lags):
        return None
    middle = float(np.median(known))
    return round(middle, 1) if np.mean(np.abs(known - middle) <= _STEADY_MS) >= _STEADY_SHARE else None


def without_latency(output: Audio, latency_ms: float, seconds: float | None = None) -> Audio:
    """Move audio earlier by a latency.

    A late system that stops when its input does has lost the end of the music. Silence there would count as wrong
    notes, so the gap is filled with the mirror image of what precedes it. An early output starts with silence.

    Args:
        output: The system's audio, before it is cut to the content's length, so that any tail that it has is used.
        latency_ms: The latency in milliseconds, positive if the output is late.
        seconds: Duration of the result, such as the content's. None keeps the duration of `output`.

    Returns:
        The moved audio, at the sample rate of `output`.
    """
    rate, samples = output.sample_rate, output.samples
    length = len(samples) if seconds is None else max(1, round(seconds * rate))
    shift = round(latency_ms * rate / 1000)
    moved = np.pad(samples, (max(-shift, 0), max(shift, 0)), mode="reflect" if shift > 0 else "constant")
    return Audio(fit_length(moved[max(shift, 0) :], length), rate)


def _distinct(starts: Iterable[float]) -> np.ndarray:
    kept: list[float] = []
    for start in sorted(starts):
        if not kept or start - kept[-1] > ONSET_WINDOW:
            kept.append(start)
    return np.array(kept)


def change_maps(power: np.ndarray) -> np.ndarray:
    """Three maps of the changes in a clip's `semitone_power`, each of unit norm: (3, bands, frames)."""
    deep, shallow = (np.gradient(floored_db(power, floor), axis=1) for floor in (_DEEP_FLOOR_DB, _SHALLOW_FLOOR_DB))
    maps = np.stack([deep, _capped(np.maximum(deep, 0)), _capped(shallow)])
    maps -= maps.mean(axis=2, keepdims=True)
    maps /= np.array([np.linalg.norm(one) + 1e-9 for one in maps], np.float32)[:, None, None]
    return maps


def facing_bands(made: np.ndarray, expected: np.ndarray, octaves: int) -> tuple[np.ndarray, np.ndarray]:
    """The bands of two clips' maps that correspond, if the first is `octaves` higher."""
    up, down, bands = max(12 * octaves, 0), max(-12 * octaves, 0), made.shape[1]
    return made[:, up : bands - down], expected[:, down : bands - up]


@lru_cache(maxsize=2)  # the wanted clip stays while a case's outputs pass
def _change_spectra(clip: Clip) -> np.ndarray:
    maps = change_maps(clip.semitone_power)
    return fft.rfft(maps, 2 * fft.next_fast_len(maps.shape[2] // 2 + _REACH + 1, real=True))


def _capped(changes: np.ndarray) -> np.ndarray:
    """With the largest 2 % of frames scaled down to the rest, so that no one event decides."""
    sizes = np.linalg.norm(changes, axis=0)
    return changes / np.maximum(sizes / max(float(np.percentile(sizes, 98)), _LEAST_CAP_DB), 1)
