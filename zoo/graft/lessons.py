"""Training examples: a few seconds of a clip stand for a reference, and its other notes are the answers."""

from dataclasses import astuple

import numpy as np
import torch

from timbrekit.hashing import digest
from timbrekit.io.cache import cached
from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.choosing import NoteTable, candidates
from zoo.graft.instrument import measure
from zoo.graft.notes import FRAME_RATE, decibels
from zoo.graft.profiles import FLOOR_DB, NUMBERS, SIZE
from zoo.graft.synthesis import RATE
from zoo.graft.tracker import NoteTracker
from zoo.graft.tracking import track

_MEASUREMENT = 3  # raise it when tracking, donors or profiles change, since the cache holds their results
_REFERENCE_SECONDS = (1.5, 6.0)
_REFERENCES, _ANSWERS = 3, 8  # for each clip, and for each reference
_SHORTEST, _FAINTEST_DB = 8, -15.0  # of an answer: a shorter or fainter note is often the tracker's mistake
_KNOTS_HZ = np.geomspace(30, 20_000, 10)


def measured_notes(samples: np.ndarray, tracker: NoteTracker | None, device: torch.device | str = "cpu") -> np.ndarray:
    """A row for each note of a clip, in order of time: the fields of `NoteTable`, `struck`, and the profile."""

    def compute() -> np.ndarray:
        instrument = measure(samples, track(samples, RATE, tracker, device))
        struck = np.full(len(instrument.donors), instrument.struck)
        return np.column_stack([*astuple(instrument.table), struck, instrument.profiles]).astype(np.float32)

    return np.array(cached("note-profiles", (_MEASUREMENT, digest(samples), tracker and tracker.identity()), compute))


def lessons(notes: np.ndarray, rng: np.random.Generator, recolour: bool) -> tuple[np.ndarray, np.ndarray]:
    """The network's inputs and the true profiles for some of a clip's `measured_notes`.

    A reference that leaves no other note is asked for its own, so that no batch is empty.
    """
    inputs, answers = [], []
    for _ in range(_REFERENCES):
        rows = _recoloured(notes, rng) if recolour else notes
        ends = rows[:, 1].cumsum() / FRAME_RATE
        seconds = min(rng.uniform(*_REFERENCE_SECONDS), ends[-1] / 2)
        middle = rng.uniform(seconds / 2, ends[-1] - seconds / 2)
        away = np.abs(ends - rows[:, 1] / FRAME_RATE / 2 - middle)
        heard = away <= max(seconds / 2, away.min())
        donors = NoteTable(*rows[heard, :5].T)
        others = rows[~heard & (rows[:, 1] >= _SHORTEST) & (rows[:, 2] > donors.typical_db + _FAINTEST_DB)]
        asked = rng.permutation(others if len(others) else rows[heard])[:_ANSWERS]
        wanted = NoteTable(asked[:, 0], asked[:, 1], asked[:, 2] - donors.typical_db, asked[:, 3], asked[:, 4])
        inputs.append(candidates(donors, rows[heard, -SIZE:], bool(rows[0, 5]), wanted))
        answers.append(asked[:, -SIZE:])
    return np.concatenate(inputs), np.concatenate(answers)


def _recoloured(notes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The notes of a somewhat larger or smaller instrument, through another microphone.

    There are few instruments to learn from, and without this the network would know each by its spectrum.
    """
    notes, before = notes.copy(), notes[:, -SIZE:]
    notes[:, 0] += rng.uniform(-3, 3)
    hz = midi_to_hz(notes[:, :1]) * NUMBERS
    gains = rng.normal(0, 3, len(_KNOTS_HZ)) + rng.normal(0, 2) * np.log2(_KNOTS_HZ).clip(8)
    after = before + np.interp(np.log(hz), np.log(_KNOTS_HZ), gains)
    if rng.random() < 0.3:  # a file of a lower sample rate, or an MP3
        after[hz > rng.choice([8_000, 11_000, 16_000])] = -np.inf
    was, now = (decibels(10 ** (one / 10) @ np.gradient(NUMBERS)) for one in (before, after))
    notes[:, -SIZE:] = np.where(before > FLOOR_DB, np.maximum(after + (was - now)[:, None], FLOOR_DB), FLOOR_DB)
    return notes
