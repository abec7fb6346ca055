"""The spectral network, which fills in the notes that a reference lacks, and its training examples."""

from dataclasses import astuple

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor, nn

from timbrekit.hashing import digest
from timbrekit.io.cache import cached
from timbrekit.spectra import as_tensor
from timbrekit.spectra.precision import full_precision
from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.instrument import FACTS, NoteTable, candidates, measure
from zoo.graft.notes import ENVELOPE_HARMONICS, FLOOR_DB, FRAME_RATE, NUMBERS, SIZE, decibels
from zoo.graft.synthesis import RATE, TOP_HZ
from zoo.graft.tracker import NoteTracker
from zoo.graft.tracking import track

_UNIT_DB = 20.0
_MOST_DB = 18.0
_NEAR_SEMITONES, _NEAR_DB = 3.0, 8.0  # from the donor, within which the change fades out
_UNEVEN = 12  # the harmonics whose unevenness is measured
_FULL_WEIGHT_HZ = 6000.0
_MEASUREMENT = 3  # raise it when tracking, donors or profiles change, since the cache holds their results
_REFERENCE_SECONDS = (1.5, 6.0)
_REFERENCES, _ANSWERS = 3, 8  # for each clip, and for each reference
_SHORTEST, _FAINTEST_DB = 8, -15.0  # of an answer: a shorter or fainter note is often the tracker's mistake
_KNOTS_HZ = np.geomspace(30, 20_000, 10)


# The network that fills in the notes which a reference lacks.
# It learns how a note's spectrum differs from that of its donor, moved by rule to the note's pitch.


class Filler(nn.Module):
    """Each candidate proposes the wanted note's profile, in the light of the others, and attention averages them.

    It changes nothing while it is untrained, nor ever a note that has its donor's pitch and level.
    """

    numbers: Tensor
    smoothing: Tensor
    widths: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.read = nn.Sequential(nn.Linear(8 + 2 * SIZE, width), nn.GELU())
        self.context = nn.Linear(2 * width, width)
        self.propose = nn.Sequential(nn.Linear(width, width), nn.GELU(), nn.Linear(width, 3 * SIZE))
        self.trust = nn.Parameter(torch.zeros(SIZE))
        smoothing = gaussian_filter1d(np.eye(SIZE), ENVELOPE_HARMONICS, axis=1, mode="nearest")
        smoothing[:, NUMBERS > 12] = np.eye(SIZE)[:, NUMBERS > 12]  # those are means already
        constants = {"numbers": NUMBERS, "smoothing": smoothing, "widths": np.gradient(NUMBERS)}
        for name, values in constants.items():
            self.register_buffer(name, as_tensor(values), persistent=False)

    @full_precision()  # bfloat16 would round a level under -64 dB to half a decibel
    def forward(self, candidates: Tensor) -> tuple[Tensor, Tensor]:
        """From `choosing.candidates`: the first one's profile as the rule moves it, and the change to make to that."""
        key, semitones, louder, frames, struck = candidates[..., :FACTS].split(1, dim=-1)
        own, there = candidates[..., FACTS:], frames > 0
        moved = self._moved(own, semitones)
        first = torch.zeros_like(key).index_fill(1, torch.zeros(1, dtype=torch.long, device=key.device), 1)
        facts = [(key - 60) / 12, semitones / 6, semitones.abs() / 6, (semitones / 2).tanh(), louder / 4]
        facts += [(frames + 1).log() - 3, struck, first]
        spectra = [(moved - FLOOR_DB) / _UNIT_DB - 2, (own - moved) / _UNIT_DB * 2]
        hidden = self.read(torch.cat([*facts, *spectra], dim=-1))
        whole = torch.cat([hidden[:, 0], (hidden * there).sum(1) / there.sum(1)], dim=-1)
        logits, added, by_number = self.propose(hidden + self.context(whole)[:, None]).split(SIZE, dim=-1)
        proposals = moved + by_number.tanh() * (own - moved) + _UNIT_DB / 4 * added
        agreed = (logits.masked_fill(~there, -torch.inf).softmax(1) * proposals).sum(1)
        lacking = torch.hypot(semitones[:, 0] / _NEAR_SEMITONES, louder[:, 0] / _NEAR_DB).tanh()
        return moved[:, 0], (lacking * (4 * self.trust).tanh() * (agreed - moved[:, 0])).clamp(-_MOST_DB, _MOST_DB)

    def error_db(self, guess: Tensor, answers: Tensor, key: Tensor) -> Tensor:
        """The mean absolute error, in which high harmonics count less. Any level under the floor is right for it."""
        hz = 440 * 2 ** ((key[:, None] - 69) / 12) * self.numbers
        weights = (_FULL_WEIGHT_HZ / hz).clamp(max=1) * (hz < TOP_HZ)
        guess = torch.where(answers > FLOOR_DB, guess, guess.clamp_min(FLOOR_DB))
        return ((guess - answers).abs() * weights).sum() / weights.sum().clamp_min(1)

    def unevenness_db(self, profiles: Tensor) -> Tensor:
        """How far each note's low harmonics lie from the mean of their two neighbours, on average."""
        return profiles[:, :_UNEVEN].clamp_min(FLOOR_DB).diff(2).abs().mean(1) / 2

    @torch.no_grad()
    def _moved(self, harmonics: Tensor, semitones: Tensor) -> Tensor:
        """What `grafting` does to each frame: the envelope stays at its frequencies, and the rest with its number."""
        envelope = harmonics @ self.smoothing
        wanted = (self.numbers * 2 ** (semitones / 12)).clamp(1, float(NUMBERS[-1]))
        after = torch.searchsorted(self.numbers, wanted).clamp(1, SIZE - 1)
        fraction = (wanted - self.numbers[after - 1]) / (self.numbers[after] - self.numbers[after - 1])
        moved = envelope.gather(-1, after - 1).lerp(envelope.gather(-1, after), fraction)
        moved += (harmonics - envelope).clamp(-30, 10)
        was, now = (10 * (10 ** (one / 10) @ self.widths).log10()[..., None] for one in (harmonics, moved))
        return (moved + was - now).clamp_min(FLOOR_DB)


# Training examples: a few seconds of a clip stand for a reference, and its other notes are the answers.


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
