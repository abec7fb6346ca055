"""Metrics on pitch. `wanted` is the notes if they are known, else the audio whose pitches the output should have."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from mir_eval import melody, multipitch

from benchmarks.metrics import melodia
from benchmarks.metrics.clip import Clip, Sound, as_clip
from benchmarks.metrics.melodia import by_frame
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.symbolic.notes import Note, Notes, hz_to_midi, melody_hz, sounding_hz

Wanted = Sound | Sequence[Note]


def pitch_jaccard(output: Sound, wanted: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """Jaccard distance between the sets of MIDI notes that Melodia detects, averaged over frames (Cífka et al., 2021).

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        wanted: Mono audio that has the right pitches: the ground truth, or else the content. The output is cut or
            padded to its length.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The distance, from 0 to 1. Lower is better. None if Essentia is not installed.
    """
    wanted = as_clip(wanted, sample_rate)
    estimated, expected = as_clip(output, sample_rate).fitted_to(wanted).pitch_table, wanted.pitch_table
    return None if estimated is None or expected is None else _jaccard(estimated, expected)


def f0_accuracy(
    output: Sound, wanted: Wanted, *, any_octave: bool = False, sample_rate: int = SAMPLE_RATE
) -> float | None:
    """mir_eval's raw pitch accuracy: the fraction of voiced frames in which the output's f0 is within 50 cents.

    It suits one voice only. `wanted` decides which frames are voiced.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        wanted: The notes that the output should have, or mono audio that has the right pitches, such as the content.
            Given audio, the output is cut or padded to its length.
        any_octave: Whether to ignore octave errors, comparing pitch classes only.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The accuracy, from 0 to 1. Higher is better. None if `wanted` has no voiced frame.
    """
    expected, estimated = _melodies(output, wanted, sample_rate)
    if not expected.any():
        return None
    accuracy = melody.raw_chroma_accuracy if any_octave else melody.raw_pitch_accuracy
    voicing = (expected > 0).astype(float)  # the output's own voicing plays no part in a raw accuracy
    return float(accuracy(voicing, melody.hz2cents(expected), voicing, melody.hz2cents(estimated)))


def f0_cents(
    output: Sound, wanted: Wanted, *, any_octave: bool = False, sample_rate: int = SAMPLE_RATE
) -> float | None:
    """The median absolute f0 error, over the frames in which `wanted` is voiced and the output is not silent.

    It suits one voice only.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        wanted: The notes that the output should have, or mono audio that has the right pitches, such as the content.
            Given audio, the output is cut or padded to its length.
        any_octave: Whether to ignore octave errors, comparing pitch classes only.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The error in cents, at most 600 with `any_octave`. Lower is better. None if there is no such frame.
    """
    expected, estimated = _melodies(output, wanted, sample_rate)
    both = (expected > 0) & (estimated > 0)
    if not both.any():
        return None
    errors = melody.hz2cents(estimated[both]) - melody.hz2cents(expected[both])
    return float(np.median(np.abs((errors + 600) % 1200 - 600 if any_octave else errors)))


def multipitch_f1(
    output: Sound, wanted: Wanted, *, any_octave: bool = False, sample_rate: int = SAMPLE_RATE
) -> float | None:
    """The F-measure of mir_eval's frame-wise precision and recall, on Melodia's pitches, within 50 cents.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        wanted: The notes that the output should have, or mono audio that has the right pitches, such as the content.
            Given audio, the output is cut or padded to its length.
        any_octave: Whether to ignore octave errors, comparing pitch classes only.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The F-measure, from 0 to 1. Higher is better. None if Essentia is not installed, or if `wanted` has no pitches.
    """
    output, wanted = _aligned(output, wanted, sample_rate)
    estimated = output.pitch_table
    if estimated is None:
        return None
    expected = wanted.pitch_table if isinstance(wanted, Clip) else _played_hz(tuple(wanted), len(estimated))
    if expected is None or not np.isfinite(expected).any():
        return None
    sides = [hz_to_midi(side) for side in (expected, estimated)]
    first, second = (side % 12 for side in sides) if any_octave else sides
    return 2 * _matches(first, second, any_octave) / int(np.isfinite(first).sum() + np.isfinite(second).sum())


def _jaccard(first_hz: np.ndarray, second_hz: np.ndarray) -> float:
    """The mean Jaccard distance between the frames of two tables of frequencies in Hz, which are padded with NaN.

    Frequencies are rounded to MIDI notes, halves upward. Two empty frames have a distance of 0, and count in the mean.
    """
    first, second = _distinct_notes(first_hz), _distinct_notes(second_hz)
    shared = (first[:, :, None] == second[:, None]).sum(axis=(1, 2))
    either = np.isfinite(first).sum(axis=1) + np.isfinite(second).sum(axis=1) - shared
    return float(np.mean((either - shared) / np.maximum(either, 1)))


def _distinct_notes(hz: np.ndarray) -> np.ndarray:
    notes = np.sort(np.floor(69.5 + 12 * np.log2(hz / 440)), axis=1)
    notes[:, 1:][notes[:, 1:] == notes[:, :-1]] = np.nan
    return notes


def _matches(expected: np.ndarray, estimated: np.ndarray, any_octave: bool) -> int:
    """mir_eval's count of true positives. Its matching is slow, so it is run only on the ambiguous frames."""
    one, other = expected[:, :, None], estimated[:, None]
    if any_octave:
        near = np.minimum(abs(one - other), 12 - abs(one - other)) <= 0.5
    else:
        near = (one >= other - 0.5) & (one <= other + 0.5)
    by_expected, by_estimated = near.sum(axis=2), near.sum(axis=1)
    ambiguous = (by_expected > 1).any(axis=1) & (by_estimated > 1).any(axis=1)
    sides = ([frame[np.isfinite(frame)] for frame in side[ambiguous]] for side in (expected, estimated))
    settled = np.minimum((by_expected > 0).sum(axis=1), (by_estimated > 0).sum(axis=1))[~ambiguous]
    return int(settled.sum() + multipitch.compute_num_true_positives(*sides, chroma=any_octave).sum())


@lru_cache(maxsize=1)
def _played_hz(notes: Notes, frames: int) -> np.ndarray:
    """The notes' frequencies in each of Melodia's frames. Cached, since every output of a case needs the same."""
    return by_frame(sounding_hz(notes, np.arange(frames) * melodia.PERIOD))


def _aligned(output: Sound, wanted: Wanted, sample_rate: int) -> tuple[Clip, Clip | Sequence[Note]]:
    if isinstance(wanted, Sequence):
        return as_clip(output, sample_rate), wanted
    wanted = as_clip(wanted, sample_rate)
    return as_clip(output, sample_rate).fitted_to(wanted), wanted


def _melodies(output: Sound, wanted: Wanted, sample_rate: int) -> tuple[np.ndarray, np.ndarray]:
    """The wanted f0 in Hz, with 0 in rests, and the output's estimated f0 at the same frames."""
    output, wanted = _aligned(output, wanted, sample_rate)
    if isinstance(wanted, Clip):
        return wanted.f0.voiced_hz, output.f0.hz
    return melody_hz(wanted, output.f0.times), output.f0.hz
