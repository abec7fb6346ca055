"""Metrics on spectra and on curves over time."""

from collections.abc import Sequence

import numpy as np

from benchmarks.metrics.clip import HOP, Sound, as_clip
from benchmarks.metrics.warping import warped_distance
from timbrekit.pitch import SAMPLE_RATE, yin
from timbrekit.spectra import as_tensor, stft

_PIECE_FRAMES = 30 * SAMPLE_RATE // HOP  # half a minute tells a piece, and the cost grows with the square


def lsd(output: Sound, truth: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """Log-spectral distance in dB: the RMS over time in each mel band, then the mean over bands."""
    truth = as_clip(truth, sample_rate)
    output = as_clip(output, sample_rate).fitted_to(truth)
    if output.is_silent or truth.is_silent:
        return None
    return float(np.sqrt(np.mean((output.mel_db - truth.mel_db) ** 2, axis=1)).mean())


def reconstruction_lsd(output: Sound, original: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """The LSD of Bitton et al.: the RMS over bins of the difference in log10 magnitude, then the mean over frames."""
    original = as_clip(original, sample_rate)
    output = as_clip(output, sample_rate).fitted_to(original)
    if output.is_silent or original.is_silent:
        return None
    made, wanted = ((stft(as_tensor(clip.samples), 2048, HOP).abs() + 1e-5).log10() for clip in (output, original))
    return float((made - wanted).square().mean(0).sqrt().mean())


def dtw_f0(output: Sound, content: Sound, *, sample_rate: int = SAMPLE_RATE) -> float:
    """The DTW distance between the f0 curves in Hz, with 0 where unvoiced, each scaled to run from 0 to 1."""
    return curve_distance(*(as_clip(one, sample_rate).f0.voiced_hz[:: HOP // yin.HOP] for one in (output, content)))


def dtw_loudness(output: Sound, content: Sound, *, sample_rate: int = SAMPLE_RATE) -> float:
    """The DTW distance between the A-weighted loudness curves in dB, each scaled to run from 0 to 1."""
    return curve_distance(*(as_clip(one, sample_rate).loudness_db for one in (output, content)))


def chroma_similarity(output: Sound, content: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """The mean cosine between the chroma vectors, over the frames in which the content sounds."""
    content = as_clip(content, sample_rate)
    output = as_clip(output, sample_rate).fitted_to(content)
    if content.is_silent:
        return None
    return float(np.minimum((output.chroma * content.chroma).sum(axis=1), 1)[content.sounding].mean())


def amt_piece(
    output: Sound, content: Sound, others: Sequence[Sound], *, sample_rate: int = SAMPLE_RATE
) -> float | None:
    """1 if DTW on chroma puts the output nearer its content than every one of the `others`. A proxy for a listener."""
    if not others:
        return None
    heard = as_clip(output, sample_rate).chroma[:_PIECE_FRAMES]
    pieces = (as_clip(piece, sample_rate).chroma[:_PIECE_FRAMES] for piece in (content, *others))
    own, *rest = (warped_distance(heard, piece, cosine=True) for piece in pieces)
    return float(own < min(rest))


def curve_distance(first: np.ndarray, second: np.ndarray) -> float:
    """DTW on absolute differences, over the path's length. Each curve is scaled to 0..1, and a flat one to 0."""
    scaled = ((curve - curve.min()) / (np.ptp(curve) or 1.0) for curve in (first, second))
    one, other = (curve[:, None] for curve in scaled)
    return warped_distance(one, other)
