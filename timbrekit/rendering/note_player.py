"""Playing a part on recorded notes: choosing a take for each note, and joining the takes into a line."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import expit

from timbrekit.audio import Audio
from timbrekit.hashing import generator
from timbrekit.instruments import name_of_program
from timbrekit.rendering import note_analysis
from timbrekit.rendering.expression import MANNERS, Manner
from timbrekit.rendering.note_analysis import RATE, read_at
from timbrekit.rendering.note_library import RINGING, NoteLibrary, Take
from timbrekit.symbolic.midi import CONTROL_RATE, Part
from timbrekit.symbolic.notes import Note, is_polyphonic

VERSION = 2, note_analysis.VERSION  # part of the cache keys of rendered audio
_REACH = 3.5  # semitones that a take is transposed before another player's is preferred
_WIDEST_GLIDE = 5  # semitones: a wider leap is only cross-faded
_TOUCHING = 0.02  # seconds between two notes that can be slurred
_OWN_VIBRATO = 0.08  # semitones RMS: a take with this much of its own gets none added
# A held note's attack is cut to this share of the note, and faded in: the pitch of a slow one has yet to settle.
_ATTACK_SHARE, _QUICK_ATTACK = 0.25, 0.015
_BOWED = (40, 41, 42, 43, 110)  # programs whose strings ring on when the bow leaves them
_STEP = 32  # samples between the values of a note's pitch and gain curves
_LEVEL = 0.1 / note_analysis.SAMPLE_RMS


@dataclass(frozen=True)
class _Slur:
    """The join of two notes: it is centred on `time`, and cross-fades for `fade` seconds."""

    time: float
    fade: float
    glide: float
    interval: float


def play_notes(part: Part, seconds: float, library: NoteLibrary) -> Audio:
    """`seconds` of a part, by one player where that player's range allows. The same part gets the same takes."""
    rng, notes = generator("notes", part.identity), sorted(note for note in part.notes if note.start < seconds)
    players, mix = library.players(part.program), np.zeros(round(seconds * RATE), np.float32)
    rings = part.program in RINGING
    manner = None if rings or is_polyphonic(notes) else MANNERS.get(name_of_program(part.program), Manner(0))
    slurs = [None, *_slurs(notes, manner, rng), None]
    release = rng.uniform(0.02, 0.07) if rings or part.program in _BOWED else rng.uniform(0.006, 0.03)
    for number, take in enumerate(_choose_takes(notes, players, rng)):
        _add_note(mix, part, notes[number], take, slurs[number], slurs[number + 1], release)
    return Audio(mix, RATE)


def _choose_takes(notes: Sequence[Note], players: Sequence[Sequence[Take]], rng: np.random.Generator) -> list[Take]:
    """For each note, a take that is near in pitch and dynamic and long enough, and preferably not the last one used."""
    if not notes:
        return []
    takes = [take for player in players for take in player]
    owners = np.repeat(np.arange(len(players)), [len(player) for player in players])
    pitch, dynamic, length = np.array([(one.facts.pitch, one.dynamic, one.facts.length / RATE) for one in takes]).T
    keys = np.unique([note.pitch for note in notes])
    reached = np.array([(np.abs(keys[:, None] - pitch[owners == one]) < _REACH).any(1).mean() for one in set(owners)])
    odds = reached**4 + 1e-9
    stranger = owners != rng.choice(len(players), p=odds / odds.sum())
    chosen: list[int] = []
    for note in notes:
        away = np.abs(pitch - note.pitch)
        cost = away + 4 * np.maximum(away - _REACH, 0) + 9 * stranger + 4 * np.abs(dynamic - (note.velocity - 35) / 80)
        cost += 4 * np.maximum(1 - length / np.clip(note.end - note.start, 0.1, 1), 0) + rng.uniform(0, 1.5, len(takes))
        cost[chosen[-1:]] += 1.5
        chosen.append(int(cost.argmin()))
    return [takes[index] for index in chosen]


def _slurs(notes: Sequence[Note], manner: Manner | None, rng: np.random.Generator) -> list[_Slur | None]:
    """For each two notes in a row, their slur, or None if the second is attacked afresh, as a repeated note is."""
    slurs: list[_Slur | None] = []
    habit = rng.uniform(0.2, 1)
    for one, other in pairwise(notes):
        interval, shortest = other.pitch - one.pitch, min(other.start - one.start, other.end - other.start)
        touch = other.start - one.end < _TOUCHING and one.end - other.start < shortest / 2
        if manner and touch and interval and rng.random() < habit:
            fade = min(rng.uniform(0.02, 0.05), shortest / 2)
            slide = (0.05 + 0.6 * rng.random() ** 5) * manner.glide  # most changes of note are clean
            glide = min(slide, shortest / 12) if abs(interval) <= _WIDEST_GLIDE else 0.0
            slurs.append(_Slur(other.start, fade, glide, interval))
        else:
            slurs.append(None)
    return slurs


def _add_note(
    mix: np.ndarray, part: Part, note: Note, take: Take, into: _Slur | None, out_of: _Slur | None, release: float
) -> None:
    """Add one note to `mix`. Unless it is slurred to the next, it decays with the time constant `release`."""
    begin = into.time - into.fade / 2 if into else note.start
    finish = out_of.time + out_of.fade / 2 if out_of else note.end + 7 * release
    first, end = max(round(begin * RATE), 0), min(round(finish * RATE), len(mix))
    if end <= first:
        return
    knots = np.arange(0, end - first + _STEP, _STEP)
    times = (first + knots) / RATE
    semitones = note.pitch - take.facts.pitch + _curve(part.bend, times, 0)
    semitones -= min(take.facts.vibrato / _OWN_VIBRATO, 1) * _curve(part.vibrato, times, 0)
    gain = _LEVEL * (note.velocity / 90) ** 1.5 * _curve(part.swell, times, 1)
    skipped = take.facts.body if into else _skipped_attack(take, note)
    if into:
        gain *= _rising(times, into)
        semitones -= into.interval * expit((into.time - times) / into.glide) if into.glide else 0
    elif skipped:
        gain *= np.sin(np.pi / 2 * np.minimum(knots / (_QUICK_ATTACK * RATE), 1))
    if out_of:
        gain *= np.sqrt(1 - _rising(times, out_of) ** 2)
        semitones += out_of.interval * expit((times - out_of.time) / out_of.glide) if out_of.glide else 0
    else:
        # The decay sets in smoothly just before the note's end: a corner in the gain would click.
        gain *= expit((note.end - times) / release) * np.clip((finish - times) / release, 0, 1)
    samples = np.arange(end - first)
    places = np.interp(samples, knots, np.r_[0, np.cumsum(_STEP * 2 ** (semitones[:-1] / 12))])
    sound = read_at(take.file.sample(), places + skipped, int(take.facts.loop_start))
    mix[first:end] += sound * np.interp(samples, knots, gain)


def _skipped_attack(take: Take, note: Note) -> float:
    """The number of samples to leave out at the start of a take that is attacked afresh. A struck note keeps all."""
    return max(take.facts.body - _ATTACK_SHARE * (note.end - note.start) * RATE, 0) if take.facts.loop_start else 0


def _rising(times: np.ndarray, slur: _Slur) -> np.ndarray:
    """The gain of the note that a slur leads to. The two notes' powers sum to 1."""
    return np.sin(np.pi / 2 * np.clip((times - slur.time) / slur.fade + 0.5, 0, 1))


def _curve(values: np.ndarray, times: np.ndarray, default: float) -> np.ndarray:
    """A part's curve at `times`, or `default` if it has none."""
    return (
        np.interp(times * CONTROL_RATE, np.arange(len(values)), values) if len(values) else np.full(len(times), default)
    )
