"""Ways of playing a written line that the embedded scores do not have, and that real performances are full of."""

from dataclasses import replace

import numpy as np

from timbrekit.instruments import Instrument
from timbrekit.symbolic.notes import Note, Notes

BOWED = ("violin", "viola", "cello")
_STOPS = (3, 4, 5, 7, 8, 9, 12)  # semitones: thirds, the fourth and fifth, sixths and the octave


def staccato(notes: Notes, rng: np.random.Generator) -> Notes:
    """Cut every note to about one length, from 50 to 250 ms, and to at most four fifths of its written length."""
    length = 0.05 * 5 ** rng.random()
    return tuple(
        replace(note, end=note.start + min(length * rng.uniform(0.8, 1.25), 0.8 * (note.end - note.start)))
        for note in notes
    )


def double_stops(notes: Notes, player: Instrument, rng: np.random.Generator) -> Notes:
    """Add a consonant note under some of the notes, where the instrument's range has room for it."""
    share = rng.uniform(0.3, 1)
    lower = [Note(note.start, note.end, note.pitch - int(rng.choice(_STOPS)), note.velocity) for note in notes]
    return tuple(sorted([*notes, *(note for note in lower if note.pitch >= player.low and rng.random() < share)]))
