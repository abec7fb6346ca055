"""Metrics on pitch. `wanted` is the notes if they are known, else the audio whose pitches the output should have."""

import warnings
from collections.abc import Sequence

import numpy as np
from mir_eval import melody, multipitch

from benchmarks.metrics.clip import Clip, Sound, as_clip
from timbrekit import melodia
from timbrekit.notes import Note, melody_hz, sounding_hz
from timbrekit.pitch import SAMPLE_RATE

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
    times = np.arange(len(heard)) * melodia.PERIOD
    expected = wanted.pitches_hz if isinstance(wanted, Clip) else sounding_hz(wanted, times)
    if expected is None or not any(map(len, expected)):
        return None
    # The steps of `multipitch.metrics`, less its resampling, its range checks and the octave rule not asked for.
    sides = [multipitch.frequencies_to_midi(side) for side in (expected, heard)]
    sides = [multipitch.midi_to_chroma(side) for side in sides] if any_octave else sides
    hits = multipitch.compute_num_true_positives(*sides, chroma=any_octave)
    with warnings.catch_warnings(action="ignore"):  # it warns of an output with no pitches, which simply scores 0
        precision, recall, _ = multipitch.compute_accuracy(hits, *map(multipitch.compute_num_freqs, sides))
    return float(2 * precision * recall / (precision + recall)) if hits.any() else 0.0


def jaccard_distance(first_hz: Sequence[np.ndarray], second_hz: Sequence[np.ndarray]) -> float:
    """Frequencies round to MIDI notes, halves upward. Two empty frames score 0, and count."""
    first, second = (
        [set(np.floor(69.5 + 12 * np.log2(hz / 440)).tolist()) for hz in side] for side in (first_hz, second_hz)
    )
    return float(np.mean([len(a ^ b) / max(len(a | b), 1) for a, b in zip(first, second, strict=True)]))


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
