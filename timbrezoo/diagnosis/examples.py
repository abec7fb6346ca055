"""Fixed audio and batches of every shape. They are synthesised, so they need no corpus, SoundFont or cache."""

import numpy as np
import torch
from torch import Tensor

from timbrekit.audio import Audio
from timbrekit.batches import OPENING_SECONDS, Aligned, Clips, Domains, Needs, Pairs
from timbrekit.level import at_working_level
from timbrekit.pitch.conditioning import loudness_of
from timbrekit.spectra import as_tensor
from timbrekit.symbolic.notes import Note, Notes, melody_hz
from timbrekit.symbolic.piano_roll import note_table, piano_roll

_TUNES = ((60, 64, 67), (69, 62, 65))
_DULL, _BRIGHT = 2.0, 0.8  # the power of its number by which a harmonic's amplitude falls


def content_and_reference(rate: int) -> tuple[Audio, Audio]:
    """A second each of a dull tune and of another that is bright."""
    first, second = (_notes(pitches, 1.0) for pitches in _TUNES)
    return Audio(_played(first, _DULL, rate), rate), Audio(_played(second, _BRIGHT, rate), rate)


def example_batch(needs: Needs, seconds: float) -> Clips | Pairs | Domains | Aligned:
    """A batch of two tunes."""
    tunes, rate = [_notes(pitches, seconds) for pitches in _TUNES], needs.sample_rate
    dull, bright = (_stacked([_played(notes, rolloff, rate) for notes in tunes]) for rolloff in (_DULL, _BRIGHT))
    labels = torch.zeros(len(tunes), dtype=torch.long)
    if needs.shape == "domains":
        return Domains(dull, bright.flip(0))
    if needs.shape == "pairs":
        opening = _stacked([_played(_notes((60,), OPENING_SECONDS), _BRIGHT, rate)] * len(tunes))
        return Pairs(bright, bright.flip(0), labels, opening if needs.opening else None)
    if needs.hop is None:
        return Clips(bright, labels)
    times = np.arange(0, bright.shape[1] + 1, needs.hop) / rate
    if needs.shape == "aligned":
        parts = len(needs.instruments or [None])
        rolls = [piano_roll(note_table([(row % parts, notes)]), parts, times) for row, notes in enumerate(tunes)]
        return Aligned(bright, _stacked(rolls))
    f0_hz = _stacked([melody_hz(notes, times.clip(max=seconds - 1 / rate)) for notes in tunes])
    return Clips(bright, labels, f0_hz, loudness_of(bright, needs))


def _notes(pitches: tuple[int, ...], seconds: float) -> Notes:
    each = seconds / len(pitches)
    return tuple(Note(place * each, (place + 1) * each, pitch) for place, pitch in enumerate(pitches))


def _played(notes: Notes, rolloff: float, rate: int) -> np.ndarray:
    """Faint noise fills the bins between the harmonics, whose logarithms would otherwise be of rounding errors."""
    hz = melody_hz(notes, np.arange(round(notes[-1].end * rate)) / rate)
    numbers = np.arange(1, int(rate / 2 / hz.max()) + 1)[:, None]
    tone = (np.sin(2 * np.pi * numbers * hz.cumsum() / rate) / numbers**rolloff).sum(0)
    return at_working_level((tone + np.random.default_rng(0).normal(0, 0.01, len(tone))).astype(np.float32), rate)


def _stacked(rows: list[np.ndarray]) -> Tensor:
    return as_tensor(np.stack(rows))
