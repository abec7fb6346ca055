"""Metrics on pitch. `wanted` is the notes if they are known, else the audio whose pitches the output should have."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from mir_eval import melody, multipitch

from benchmarks.metrics.clip import Clip, Sound, as_clip
from timbrekit.pitch import SAMPLE_RATE, melodia
from timbrekit.symbolic.notes import Note, Notes, melody_hz, sounding_hz

Wanted = Sound | Sequence[Note]


def pitch_jaccard(output: Sound, wanted: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """The Jaccard distance between Melodia's sets of MIDI notes, averaged over frames. None without Essentia."""
    wanted = as_clip(wanted, sample_rate)
    heard, expected = as_clip(output, sample_rate).fitted_to(wanted).pitches_hz, wanted.pitches_hz
    return None if heard is None or expected is None else jaccard_distance(heard, expected)


def f0_accuracy(
    output: Sound, wanted: Wanted, *, any_octave: bool = False, sample_rate: int = SAMPLE_RATE
) -> float | None:
    """mir_eval's raw pitch accuracy: the share of the wanted voiced frames that the output hits within 50 cents."""
    expected, heard = _melodies(output, wanted, sample_rate)
    if not expected.any():
        return None
    accuracy = melody.raw_chroma_accuracy if any_octave else melody.raw_pitch_accuracy
    voicing = (expected > 0).astype(float)  # the output's own voicing plays no part in a raw accuracy
    return float(accuracy(voicing, melody.hz2cents(expected), voicing, melody.hz2cents(heard)))


def f0_cents(
    output: Sound, wanted: Wanted, *, any_octave: bool = False, sample_rate: int = SAMPLE_RATE
) -> float | None:
    """The median size of the pitch error in cents, over the wanted voiced frames in which the output sounds."""
    expected, heard = _melodies(output, wanted, sample_rate)
    both = (expected > 0) & (heard > 0)
    if not both.any():
        return None
    errors = melody.hz2cents(heard[both]) - melody.hz2cents(expected[both])
    return float(np.median(np.abs((errors + 600) % 1200 - 600 if any_octave else errors)))


def multipitch_f1(
    output: Sound, wanted: Wanted, *, any_octave: bool = False, sample_rate: int = SAMPLE_RATE
) -> float | None:
    """The F-measure of mir_eval's frame-wise precision and recall, on Melodia's pitches. None without Essentia."""
    output, wanted = _aligned(output, wanted, sample_rate)
    heard = output.pitches_hz
    if heard is None:
        return None
    expected = wanted.pitches_hz if isinstance(wanted, Clip) else _played_hz(tuple(wanted), len(heard))
    if expected is None or not any(map(len, expected)):
        return None
    sides = [69 + 12 * np.log2(_by_frame(side) / 440) for side in (expected, heard)]
    first, second = (side % 12 for side in sides) if any_octave else sides
    return 2 * _matches(first, second, any_octave) / int(np.isfinite(first).sum() + np.isfinite(second).sum())


def jaccard_distance(first_hz: Sequence[np.ndarray], second_hz: Sequence[np.ndarray]) -> float:
    """Frequencies round to MIDI notes, halves upward. Two empty frames score 0, and count."""
    first, second = (_distinct_notes(_by_frame(side)) for side in (first_hz, second_hz))
    shared = (first[:, :, None] == second[:, None]).sum(axis=(1, 2))
    either = np.isfinite(first).sum(axis=1) + np.isfinite(second).sum(axis=1) - shared
    return float(np.mean((either - shared) / np.maximum(either, 1)))


def _by_frame(frames: Sequence[np.ndarray]) -> np.ndarray:
    """(frames, the most that one holds), padded with NaN."""
    counts = np.array([len(frame) for frame in frames])
    table = np.full((len(frames), counts.max()), np.nan)
    table[np.arange(counts.max()) < counts[:, None]] = np.concatenate(frames)
    return table


def _distinct_notes(hz: np.ndarray) -> np.ndarray:
    notes = np.sort(np.floor(69.5 + 12 * np.log2(hz / 440)), axis=1)
    notes[:, 1:][notes[:, 1:] == notes[:, :-1]] = np.nan
    return notes


def _matches(expected: np.ndarray, heard: np.ndarray, any_octave: bool) -> int:
    """mir_eval's count of true positives. Its matching is slow, so it gets only the frames that leave a choice."""
    one, other = expected[:, :, None], heard[:, None]
    if any_octave:
        near = np.minimum(abs(one - other), 12 - abs(one - other)) <= 0.5
    else:
        near = (one >= other - 0.5) & (one <= other + 0.5)
    by_expected, by_heard = near.sum(axis=2), near.sum(axis=1)
    open_frames = (by_expected > 1).any(axis=1) & (by_heard > 1).any(axis=1)
    sides = ([frame[np.isfinite(frame)] for frame in side[open_frames]] for side in (expected, heard))
    settled = np.minimum((by_expected > 0).sum(axis=1), (by_heard > 0).sum(axis=1))[~open_frames]
    return int(settled.sum() + multipitch.compute_num_true_positives(*sides, chroma=any_octave).sum())


@lru_cache(maxsize=1)
def _played_hz(notes: Notes, frames: int) -> list[np.ndarray]:
    """Kept, since every output of a case asks for the same."""
    return sounding_hz(notes, np.arange(frames) * melodia.PERIOD)


def _aligned(output: Sound, wanted: Wanted, sample_rate: int) -> tuple[Clip, Clip | Sequence[Note]]:
    if isinstance(wanted, Sequence):
        return as_clip(output, sample_rate), wanted
    wanted = as_clip(wanted, sample_rate)
    return as_clip(output, sample_rate).fitted_to(wanted), wanted


def _melodies(output: Sound, wanted: Wanted, sample_rate: int) -> tuple[np.ndarray, np.ndarray]:
    """The wanted Hz, with 0 in rests, and the output's guess at each of those frames."""
    output, wanted = _aligned(output, wanted, sample_rate)
    if isinstance(wanted, Clip):
        return wanted.f0.voiced_hz, output.f0.hz
    return melody_hz(wanted, output.f0.times), output.f0.hz
