"""Playing written notes as a person might: with rests, slurs, slides, vibrato and swells.

A SoundFont played plainly is far steadier than any musician, and a model trained only on that fails on recordings.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from timbrekit.symbolic.midi import CONTROL_RATE, Part
from timbrekit.symbolic.notes import Note, Notes, is_polyphonic


@dataclass(frozen=True)
class Manner:
    """An instrument's upper bounds: vibrato depth in semitones, slur glide in seconds, and probability of a scoop."""

    vibrato: float
    glide: float = 0.012
    scoops: float = 0.0
    tremolo: float = 0.05  # a fraction of the amplitude, in step with the vibrato


# Instruments that shape a note while it sounds. The rest are struck or plucked.
MANNERS = {
    "violin": Manner(0.45, glide=0.03, scoops=0.1, tremolo=0.15),
    "viola": Manner(0.4, glide=0.03, scoops=0.1, tremolo=0.15),
    "cello": Manner(0.4, glide=0.03, scoops=0.1, tremolo=0.15),
    "double bass": Manner(0.25, glide=0.03, scoops=0.1),
    "flute": Manner(0.16, glide=0.008, tremolo=0.4),
    "oboe": Manner(0.14, glide=0.008, tremolo=0.2),
    "clarinet": Manner(0.03, glide=0.008),
    "bassoon": Manner(0.1, glide=0.008, tremolo=0.15),
    "saxophone": Manner(0.25, scoops=0.5, tremolo=0.2),
    "horn": Manner(0.03, scoops=0.1),
    "trumpet": Manner(0.15, scoops=0.35),
    "trombone": Manner(0.12, glide=0.03, scoops=0.2),
    "tuba": Manner(0.04, scoops=0.1),
    "voice": Manner(0.9, glide=0.05, scoops=0.7, tremolo=0.2),
}
_WIDEST_SLUR = 4  # semitones that a held sample is bent before the next note is struck afresh


def perform(
    notes: Notes,
    instrument: str,
    program: int,
    seconds: float,
    rng: np.random.Generator,
    slurs: bool = True,
    in_tune: bool = False,
) -> Part:
    """A random expressive performance of `notes`.

    A slur is one MIDI note under a stepped pitch bend, so the part's notes match the audio only without `slurs`.
    `in_tune` is for recorded notes, which waver by themselves: it keeps the tuning, the drift and the scoops slight.
    """
    looseness = 0.25 if in_tune else 1.0
    tuning = np.full(int(seconds * CONTROL_RATE) + 1, looseness * rng.normal(0, 0.12))
    manner = MANNERS.get(instrument)
    if manner is None or is_polyphonic(notes):
        return Part(_strike(notes, rng), program, tuning[:1])
    notes = _articulate(notes, rng)
    glide = rng.uniform(0.2, 1) * manner.glide
    keys, steps = _slur(notes, len(tuning), glide, rng) if slurs else (notes, np.zeros(len(tuning)))
    wave, depth = _vibrato(notes, len(tuning), rng)
    bend = tuning + steps + _scoops(keys, len(tuning), rng.uniform(0, manner.scoops), rng, in_tune)
    vibrato = manner.vibrato * depth * wave * (_held(notes, len(bend)) if in_tune else 1)
    bend += vibrato + looseness * rng.uniform(0.01, 0.04 + 0.15 * manner.vibrato) * wander(len(bend), 6, rng)
    swell = _swells(notes, len(bend), rng) * (1 + manner.tremolo * depth * wave)
    return Part(keys, program, bend, swell / swell.max(), vibrato)


def wander(length: int, smoothness: float, rng: np.random.Generator) -> np.ndarray:
    """A random curve with unit variance that changes over about `smoothness` steps."""
    return gaussian_filter1d(rng.standard_normal(length), smoothness, mode="wrap") * np.sqrt(3.545 * smoothness)


def _span(note: Note) -> slice:
    return slice(round(note.start * CONTROL_RATE), round(note.end * CONTROL_RATE) + 1)


def _velocity(mean: float, rng: np.random.Generator) -> int:
    return int(np.clip(rng.normal(mean, 10), 25, 127))


def _strike(notes: Notes, rng: np.random.Generator) -> Notes:
    """Vary the onsets and velocities, and scale the durations from staccato to a held pedal."""
    force, ring, spread = rng.uniform(45, 110), rng.choice([0.6, 1.0, 1.0, 2.5]), rng.uniform(0, 0.04)
    starts = [note.start + rng.uniform(0, spread) for note in notes]
    return tuple(
        Note(start, start + ring * (note.end - note.start), note.pitch, _velocity(force, rng))
        for note, start in zip(notes, starts, strict=True)
    )


def _articulate(notes: Notes, rng: np.random.Generator) -> Notes:
    force, detached = rng.uniform(55, 115), rng.uniform(0, 0.8) ** 2
    fractions = np.where(rng.random(len(notes)) < detached, rng.uniform(0.45, 0.9, len(notes)), 1.0)
    return tuple(
        Note(note.start, note.start + fraction * (note.end - note.start), note.pitch, _velocity(force, rng))
        for note, fraction in zip(sorted(notes), fractions.tolist(), strict=True)
    )


def _slur(notes: Notes, length: int, glide: float, rng: np.random.Generator) -> tuple[Notes, np.ndarray]:
    keys: list[Note] = []
    steps, probability = np.zeros(length), rng.uniform(0, 0.9)
    for note in notes:
        joins = keys and note.start - keys[-1].end < 0.01 and abs(note.pitch - keys[-1].pitch) <= _WIDEST_SLUR
        if joins and rng.random() < probability:
            keys[-1] = replace(keys[-1], end=note.end)
        else:
            keys.append(note)
        steps[_span(note).start :] = note.pitch - keys[-1].pitch
    for key in keys:
        if steps[_span(key)][:-1].any():
            steps[_span(key)][:-1] = gaussian_filter1d(steps[_span(key)][:-1], glide * CONTROL_RATE, mode="nearest")
    return tuple(keys), steps


def _vibrato(notes: Notes, length: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The vibrato's waveform, and its depth from 0 to 1, which grows within each note."""
    rate = rng.uniform(4.8, 6.6) + 0.4 * wander(length, 30, rng)
    depth, habit, onset = np.zeros(length), rng.uniform(0.15, 1), rng.uniform(0.05, 0.5)
    for note in notes:
        age = np.arange(len(depth[_span(note)])) / CONTROL_RATE
        depth[_span(note)] = habit * rng.uniform(0.5, 1) * np.minimum(age / onset, 1)
    return np.sin(2 * np.pi * np.cumsum(rate) / CONTROL_RATE), gaussian_filter1d(depth, 2)


def _held(notes: Notes, length: int) -> np.ndarray:
    """From 0 to 1: less in a note that is too short for whole cycles of vibrato, which would leave it out of tune."""
    curve = np.ones(length)
    for note in notes:
        curve[_span(note)] = min(((note.end - note.start) / 0.45) ** 2, 1)
    return gaussian_filter1d(curve, 2)


def _scoops(notes: Notes, length: int, probability: float, rng: np.random.Generator, brief: bool) -> np.ndarray:
    """Slides up into some notes. A `brief` one is over early in its note, however short that is."""
    curve = np.zeros(length)
    for note in notes:
        if rng.random() < probability:
            age = np.arange(len(curve[_span(note)])) / CONTROL_RATE
            longest = (note.end - note.start) / 8 if brief else np.inf
            curve[_span(note)] = -rng.uniform(0.2, 1.3) * np.exp(-age / min(rng.uniform(0.02, 0.08), longest))
    return curve


def _swells(notes: Notes, length: int, rng: np.random.Generator) -> np.ndarray:
    """Phrase-long dynamics, and an arch or a fade within each note."""
    decibels, shaping = rng.uniform(1, 4) * wander(length, 40, rng), rng.uniform(1, 9)
    for note in notes:
        place = np.linspace(0, 1, len(decibels[_span(note)]))
        decibels[_span(note)] -= shaping * rng.uniform(0, 2) * (place - rng.uniform(0, 0.8)) ** 2
    return 10 ** (gaussian_filter1d(decibels, 1.5) / 20)
