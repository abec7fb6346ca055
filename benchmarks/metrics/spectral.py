"""Metrics on spectra and on curves over time."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numba import njit
from scipy.signal import find_peaks
from torch import Tensor, from_numpy

from benchmarks.metrics.clip import HOP, Clip, Sound, as_clip
from benchmarks.metrics.features import magnitudes
from benchmarks.metrics.masking import masked
from timbrekit.level import GATE_DB
from timbrekit.pitch import SAMPLE_RATE, yin
from timbrekit.spectra import as_tensor, stft

_PIECE_FRAMES = 30 * SAMPLE_RATE // HOP  # 30 s identifies a piece, and DTW takes quadratic time
MRSTFT_WINDOWS = (4096, 8192, 16_384)  # 256 ms to 1 s
MRSTFT_FLOOR_DB = 30.0
_ATTACK_FRAMES = 6  # 192 ms, in which a slow instrument reaches the level that a quick one starts at
_SWELL_DB = 6.0  # a rise of this much is a player's doing, and no beating of strings


# Dynamic time warping with the steps (1, 1), (0, 1) and (1, 0).
# It gives librosa's results, but keeps one row where librosa keeps three whole matrices: 7 GB for ten minutes of audio.


def warped_distance(first: np.ndarray, second: np.ndarray, cosine: bool = False) -> float:
    """The cost of the cheapest warping path divided by its length, for two sequences shaped (frames, size).

    A pair of frames costs their summed absolute difference. With `cosine`, frames must be unit vectors, and a pair
    costs 1 minus their dot product.
    """
    first, columns = np.ascontiguousarray(first, np.float64), np.ascontiguousarray(second.T, np.float64)
    return float(_warp(first, columns, cosine))


@njit(cache=True)
def _warp(first: np.ndarray, columns: np.ndarray, cosine: bool) -> float:
    """`columns` is the second sequence transposed, so that a row of costs is computed with vector instructions."""
    length = columns.shape[1]
    costs, totals, steps = np.empty(length), np.full(length, np.inf), np.zeros(length, np.int64)
    for i in range(len(first)):
        costs[:] = 1.0 if cosine else 0.0
        for k in range(first.shape[1]):
            value, column = first[i, k], columns[k]
            for j in range(length):
                costs[j] += -value * column[j] if cosine else abs(value - column[j])
        diagonal, diagonal_steps, left, left_steps = np.inf if i else 0.0, 0, np.inf, 0
        for j in range(length):
            above, above_steps, best, best_steps = totals[j], steps[j], diagonal + costs[j], diagonal_steps
            if left + costs[j] < best:
                best, best_steps = left + costs[j], left_steps
            if above + costs[j] < best:
                best, best_steps = above + costs[j], above_steps
            diagonal, diagonal_steps, left, left_steps = above, above_steps, best, best_steps + 1
            totals[j], steps[j] = left, left_steps
    return totals[-1] / steps[-1]


def lsd(output: Sound, truth: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """Log-spectral distance between mel spectrograms (Cífka et al., 2021).

    It is the RMS over time of the difference in each mel band, then the mean over bands.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        truth: The ground truth, mono, shaped (samples,). The output is cut or padded to its length.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The distance in dB, 0 or more. Lower is better. None if either clip is silent.
    """
    if (clips := _sounding(output, truth, sample_rate)) is None:
        return None
    return float(np.sqrt(np.mean((clips[0].mel_db - clips[1].mel_db) ** 2, axis=1)).mean())


def mrstft(output: Sound, truth: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """Multi-resolution log-spectral distance, with windows of 256, 512 and 1024 ms, which resolve single partials.

    It is the RMS over bins of the difference in dB, then the mean over frames and windows. Each bin has the power of
    white noise 30 dB under the clip's level added to it, so that near-silent bins count for little.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        truth: The ground truth, mono, shaped (samples,). The output is cut or padded to its length.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The distance in dB, 0 or more. Lower is better. None if either clip is silent.
    """
    if (clips := _sounding(output, truth, sample_rate)) is None:
        return None
    pairs = zip(*map(_fine_spectra, clips), strict=True)
    return float(np.mean([(made - wanted).square_().mean(1).sqrt().mean().item() for made, wanted in pairs]))


def _sounding(output: Sound, wanted: Sound, sample_rate: int) -> tuple[Clip, Clip] | None:
    """Both as clips, with the output cut or padded to the other's length. None if either is silent."""
    wanted = as_clip(wanted, sample_rate)
    output = as_clip(output, sample_rate).fitted_to(wanted)
    return None if output.is_silent or wanted.is_silent else (output, wanted)


@lru_cache(maxsize=2)  # the ground truth stays while a case's outputs pass. These are too large to keep with each clip
def _fine_spectra(clip: Clip) -> list[Tensor]:
    """For each window, the power in dB over that of white noise at the floor. A Hann window's mean square is 3/8."""
    audio = clip.samples * (10 ** (MRSTFT_FLOOR_DB / 20) / np.sqrt(np.mean(clip.samples**2)))
    powers = (from_numpy(magnitudes(audio, size, size // 2)).square_().div_(0.375 * size) for size in MRSTFT_WINDOWS)
    return [power.add_(1).log10_().mul_(10) for power in powers]


def reconstruction_lsd(output: Sound, original: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """Log-spectral distance between a reconstruction and its original (Bitton et al., 2020).

    It is the RMS over STFT bins of the difference in log10 magnitude, then the mean over frames.

    Args:
        output: The reconstruction, mono, shaped (samples,), or a `Clip`.
        original: The audio that was reconstructed, mono, shaped (samples,). The output is cut or padded to its length.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The distance in log10 magnitude, 0 or more, which is not on the scale of `lsd`. Lower is better. None if either
        clip is silent.
    """
    if (clips := _sounding(output, original, sample_rate)) is None:
        return None
    made, wanted = ((stft(as_tensor(clip.samples), 2048, HOP).abs() + 1e-5).log10() for clip in clips)
    return float((made - wanted).square().mean(0).sqrt().mean())


def dtw_f0(output: Sound, content: Sound, *, sample_rate: int = SAMPLE_RATE) -> float:
    """Dynamic time warping (DTW) distance between f0 curves (Bitton et al., 2020).

    Each curve is in Hz, with 0 where unvoiced, and is then scaled to run from 0 to 1, which hides a transposition.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        content: The audio that the system was given, mono, shaped (samples,). Its length may differ.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The mean absolute difference along the warping path, from 0 to 1. Lower is better.
    """
    return curve_distance(*(as_clip(one, sample_rate).f0.voiced_hz[:: HOP // yin.HOP] for one in (output, content)))


def dtw_loudness(output: Sound, content: Sound, *, sample_rate: int = SAMPLE_RATE) -> float:
    """Dynamic time warping (DTW) distance between loudness curves (Bitton et al., 2020).

    Each curve is in A-weighted dB, and is then scaled to run from 0 to 1.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        content: The audio that the system was given, mono, shaped (samples,). Its length may differ.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The mean absolute difference along the warping path, from 0 to 1. Lower is better.
    """
    return curve_distance(*(as_clip(one, sample_rate).loudness_db for one in (output, content)))


def chroma_similarity(output: Sound, content: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """The mean cosine similarity between chroma vectors, over the frames within 60 dB of the content's loudest.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        content: The audio that the system was given, mono, shaped (samples,). The output is cut or padded to its
            length.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The similarity, from 0 to 1. Higher is better. None if the content is silent.
    """
    content = as_clip(content, sample_rate)
    output = as_clip(output, sample_rate).fitted_to(content)
    return None if content.is_silent else _mean_chroma_cosine(output, content, content.sounding)


def masked_chroma(output: Sound, content: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """`chroma_similarity` under masking noise, so that an output gains nothing from noise in the content's rests.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        content: The audio that the system was given, mono, shaped (samples,). Its steady noise sets the mask.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The similarity, from 0 to 1. Higher is better. None if the content is silent.
    """
    content = as_clip(content, sample_rate)
    output = as_clip(output, sample_rate).fitted_to(content)
    if content.is_silent:
        return None
    return _mean_chroma_cosine(masked(output, content), masked(content, content), content.sounding)


def _mean_chroma_cosine(one: Clip, other: Clip, frames: np.ndarray) -> float:
    return float(np.minimum((one.chroma * other.chroma).sum(axis=1), 1)[frames].mean())


def amt_piece(
    output: Sound, content: Sound, others: Sequence[Sound], *, sample_rate: int = SAMPLE_RATE
) -> float | None:
    """A proxy for a listener who is asked which piece the output is. It uses DTW on the chroma of the first 30 s.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        content: The audio that the system was given, mono, shaped (samples,).
        others: Mono clips of other pieces, which serve as distractors.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        1 if the output is nearer its content than every distractor, else 0. Higher is better. None if `others` is
        empty.
    """
    if not others:
        return None
    query = as_clip(output, sample_rate).chroma[:_PIECE_FRAMES]
    pieces = (as_clip(piece, sample_rate).chroma[:_PIECE_FRAMES] for piece in (content, *others))
    distances = (warped_distance(query, piece, cosine=True) for piece in pieces)
    own = next(distances)
    return float(all(own < other for other in distances))


def curve_distance(first: np.ndarray, second: np.ndarray) -> float:
    """The DTW cost on absolute differences, divided by the path's length.

    Each curve is first scaled to 0..1, and a flat one to 0.
    """
    scaled = ((curve - curve.min()) / (np.ptp(curve) or 1.0) for curve in (first, second))
    one, other = (curve[:, None] for curve in scaled)
    return warped_distance(one, other)


# How well an output follows the dynamics of its content.


def dynamics_error(output: Sound, content: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """The mean absolute difference between two loudness contours, once gain and each note's decay are taken out.

    Within each of the content's notes, both contours hold the highest loudness so far. So accents and crescendos
    count, and the decay of a struck or plucked note does not, in either clip.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        content: The audio that the system was given, mono, shaped (samples,). The output is cut or padded to its
            length.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The error in dB, 0 or more. Lower is better. None if either clip is silent, or the content is too short to
        hold a note.
    """
    content = as_clip(content, sample_rate)
    output = as_clip(output, sample_rate).fitted_to(content)
    if output.is_silent or content.is_silent:
        return None
    made, wanted = _loudness(output), _loudness(content)
    swells, _ = find_peaks(-wanted, prominence=_SWELL_DB)
    starts = np.union1d(np.round(content.onsets * SAMPLE_RATE / HOP).astype(int), swells)
    frames = np.setdiff1d(np.arange(len(wanted)), np.r_[starts - 1, starts])  # those two hear both notes
    notes = np.split(frames, np.searchsorted(frames, starts))
    differences = np.concatenate([_held(made[note]) - _held(wanted[note]) for note in notes])
    differences = differences[wanted[frames] > wanted.max() - GATE_DB]
    return float(np.abs(differences - np.median(differences)).mean()) if len(differences) else None


def _loudness(clip: Clip) -> np.ndarray:
    return np.maximum(clip.loudness_db, clip.loudness_db.max() - GATE_DB)


def _held(loudness: np.ndarray) -> np.ndarray:
    """For each frame of one note, the highest loudness up to an attack's length later."""
    return np.maximum.accumulate(loudness)[np.minimum(np.arange(len(loudness)) + _ATTACK_FRAMES, len(loudness) - 1)]
