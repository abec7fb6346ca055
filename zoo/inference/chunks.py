"""The one chunker: long audio in overlapping pieces, joined so that no join can be heard."""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

import numpy as np
from scipy.signal import correlate

Samples = TypeVar("Samples", np.ndarray, range)
OVERLAP_SECONDS = 1.0
_FADE_SECONDS = 0.25  # in the middle of the overlap; the rest lets each chunk's edges settle
_SLIDE_SECONDS = 0.0125  # half a period of 40 Hz


def in_chunks(
    process: Callable[[Samples], np.ndarray], samples: Samples, sample_rate: int, seconds: float | None
) -> np.ndarray:
    """`process`, which keeps the length, applied to chunks of at most `seconds` of audio, or of a range of samples.

    A synthesiser starts each chunk at a phase of its own, and a plain cross-fade would then dip. So each chunk slides
    by up to 12.5 ms to meet the phase of the one before, and the fade makes up for what correlation is still missing.
    """
    if seconds is None or len(samples) <= seconds * sample_rate:
        return process(samples)
    overlap = round(min(OVERLAP_SECONDS, seconds / 4) * sample_rate)
    fade = round(overlap * _FADE_SECONDS / OVERLAP_SECONDS)
    margin = (overlap - fade) // 2
    reach = min(round(_SLIDE_SECONDS * sample_rate), margin // 2)
    count = int(np.ceil((len(samples) - overlap) / (int(seconds * sample_rate) - overlap)))
    starts = np.linspace(0, len(samples) - overlap, count + 1).astype(int)
    joined = np.zeros(len(samples) + reach, np.float32)
    for start, following in pairwise(starts):
        chunk = process(samples[start : following + overlap])
        if start == 0:
            joined[: len(chunk)] = chunk
            continue
        at = start + margin
        before = joined[at : at + fade].copy()
        chunk = chunk[margin - reach + _best_offset(before, chunk[margin - reach : margin + fade + reach]) :]
        joined[at : start + overlap + reach] = 0
        joined[at : at + len(chunk)] = chunk
        joined[at : at + fade] = _cross_fade(before, chunk[:fade])
    return joined[: len(samples)]


def _best_offset(before: np.ndarray, after: np.ndarray) -> int:
    """Where `before` best fits in the longer `after`. Near-ties go to the middle, which is no slide at all."""
    energy = np.cumsum(np.r_[0, after.astype(np.float64) ** 2])
    norms = np.sqrt(np.maximum(energy[len(before) :] - energy[: -len(before)], 0)) * np.linalg.norm(before)
    # In a silent stretch the FFT's rounding is all that there is, and it must not pass for a fit.
    fit = correlate(after, before, "valid") / np.maximum(norms, max(1e-4 * norms.max(), 1e-12))
    return int(np.argmax(fit - 0.02 * np.abs(np.linspace(-1, 1, len(fit)))))


def _cross_fade(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    rising = np.sin(np.linspace(0, np.pi / 2, len(before))) ** 2
    alike = np.clip(before @ after / max(float(np.linalg.norm(before) * np.linalg.norm(after)), 1e-12), 0, 1)
    power = 1 - 2 * (1 - alike) * rising * (1 - rising)
    return ((1 - rising) * before + rising * after) / np.sqrt(power)
