"""Donors: the reference's notes, each split into the levels of its harmonics and their texture."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.isolation import Mixture
from zoo.graft.notes import TrackedNote, at, decibels, trend
from zoo.graft.partials import detuning, partials_of
from zoo.graft.synthesis import TOP_HZ

ATTACK_FRAMES = 8
_TAIL, _CHORD_TAIL = 2, 5  # frames at a note's end, which hold the next note too
_MOST_FRAMES = 300
_DAMPED_DB = 1.0  # in each frame. A struck note that falls faster has been let go
_STRIKE_FRAMES, _BEAT_DB, _BURST_DB = 4, 2.0, 5.0
_STEADY_HARMONICS = 12


@dataclass(frozen=True, eq=False)
class Donor:
    """One note of the reference.

    Args:
        key: The note's pitch, as a MIDI number.
        harmonics_db: Power about each harmonic in dB relative to the frame's total, shaped (frames, 1 + harmonics).
            The first column is the power under the fundamental.
        level_db: The harmonics' total in each frame.
        texture: The channels of `partials_of` without those levels, shaped (steps, 1 + harmonics).
        steps: The fractional step of `texture` at each frame.
        vibrato: The pitch's quick departures from its trend, in semitones.
        after_rest: Whether the note starts from a rest, and not from another note.
        purity: The fraction of its power that is steady, and that no other note has a claim to.
    """

    key: float
    harmonics_db: np.ndarray
    level_db: np.ndarray
    texture: np.ndarray
    steps: np.ndarray
    vibrato: np.ndarray
    after_rest: bool
    purity: float

    def __len__(self) -> int:
        return len(self.level_db)


def donor_of(mixture: Mixture, note: TrackedNote) -> Donor:
    """Take the note out of the mixture, and measure it."""
    tracked = mixture.tracked
    length = _usable_frames(note, tracked.polyphonic, tracked.struck)
    samples, sure = mixture.alone(note, length)
    pitch, count = note.pitch[:length], max(int(TOP_HZ / midi_to_hz(note.key)), 1)
    off = detuning(*partials_of(samples, pitch, count))
    pitch = pitch + (np.median(off) if tracked.struck else off)
    channels, steps = partials_of(samples, pitch, count)
    power = gaussian_filter1d(np.abs(channels) ** 2 / 2, max(steps[0], 1.5), axis=0) + 1e-14
    low = slice(1, 1 + _STEADY_HARMONICS)
    steady = np.abs(gaussian_filter1d(channels[:, low], max(steps[0], 4), axis=0)) ** 2 / 2
    own = at(power, steps)
    own = _only_falling(own) if tracked.struck else _without_bursts(own) if tracked.polyphonic else own
    level_db = decibels(own[:, 1:].sum(1))
    return Donor(
        key=note.key,
        harmonics_db=decibels(own) - level_db[:, None],
        level_db=level_db,
        texture=channels / np.sqrt(2 * power),
        steps=steps,
        vibrato=(pitch - trend(pitch)).clip(-0.4, 0.4),
        after_rest=not any(one.start < note.start <= one.end + 3 for one in tracked.notes),
        purity=sure * float(steady.sum() / power[:, low].sum()),
    )


def _usable_frames(note: TrackedNote, polyphonic: bool, struck: bool) -> int:
    length = min(max(len(note) - (_CHORD_TAIL if polyphonic else _TAIL), (len(note) + 1) // 2), _MOST_FRAMES)
    while struck and length > ATTACK_FRAMES and note.level_db[length - 5] - note.level_db[length - 1] > 4 * _DAMPED_DB:
        length -= 1
    return length


def _only_falling(power: np.ndarray) -> np.ndarray:
    """A struck note's partials do not grow again. What does is the attack of another note."""
    lowest = np.minimum.accumulate(gaussian_filter1d(power, 3, axis=0, mode="nearest")[_STRIKE_FRAMES:])
    return np.r_[power[:_STRIKE_FRAMES], np.minimum(power[_STRIKE_FRAMES:], lowest * 10 ** (_BEAT_DB / 10))]


def _without_bursts(power: np.ndarray) -> np.ndarray:
    """A burst after the attack is another note's, and would recur each time that a long note passed it."""
    total = power[:, 1:].sum(1, keepdims=True)
    ceiling = total * np.median(power / total, axis=0) * 10 ** (_BURST_DB / 10)
    return np.r_[power[:ATTACK_FRAMES], np.minimum(power, ceiling)[ATTACK_FRAMES:]]
