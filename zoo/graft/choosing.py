"""Which of the reference's notes suit each note that is to be played. Training and transfer choose alike."""

from dataclasses import dataclass

import numpy as np

from zoo.graft.profiles import SIZE

CANDIDATES = 10
FACTS = 5  # of a candidate, beside its profile
# Each of these differences makes a donor as much worse a choice as being half as long as it should be.
_SEMITONES, _DECIBELS, _ARTICULATIONS = 5.0, 6.0, 2.0
_USEFUL_FRAMES = (16, 50)  # the shortest and the longest donor to ask for
_WIDEST_DB = 12.0


@dataclass(frozen=True, eq=False)
class NoteTable:
    """Each note's MIDI pitch, length in frames and peak level in dB, and whether it follows a rest: all (notes,)."""

    key: np.ndarray
    length: np.ndarray
    peak_db: np.ndarray
    after_rest: np.ndarray

    @property
    def typical_db(self) -> float:
        """The mean peak, in which long and loud notes count most."""
        return float(np.average(self.peak_db, weights=self.length * 10 ** (self.peak_db / 20)))


def ranked(donors: NoteTable, wanted: NoteTable) -> np.ndarray:
    """For each wanted note, the numbers of its best donors from the first down, shaped (notes, `CANDIDATES` or fewer).

    A wanted note's `peak_db` is relative to that of a typical note.
    """
    costs = np.log2(wanted.length.clip(*_USEFUL_FRAMES)[:, None] / donors.length).clip(0)
    costs += (donors.after_rest != wanted.after_rest[:, None]) / _ARTICULATIONS
    costs += np.abs(donors.key - wanted.key[:, None]) / _SEMITONES
    costs += np.abs(donors.peak_db - donors.typical_db - wanted.peak_db.clip(-6, 3)[:, None]) / _DECIBELS
    return costs.argsort(1, kind="stable")[:, :CANDIDATES]


def candidates(donors: NoteTable, profiles: np.ndarray, struck: float, wanted: NoteTable) -> np.ndarray:
    """The network's input, shaped (notes, `CANDIDATES`, `FACTS` + `SIZE`), in the order of `ranked`.

    The facts are the wanted pitch, its semitones and dB above the donor's, the donor's frames, and `struck`. Where the
    reference has too few notes, the last rows are 0.
    """
    best, rows = ranked(donors, wanted), np.zeros((len(wanted.key), CANDIDATES, FACTS + SIZE), np.float32)
    key, peak_db = wanted.key[:, None], donors.typical_db + wanted.peak_db[:, None]
    louder = (peak_db - donors.peak_db[best]).clip(-_WIDEST_DB, _WIDEST_DB)
    facts = np.broadcast_arrays(key, key - donors.key[best], louder, donors.length[best], struck)
    rows[:, : best.shape[1]] = np.concatenate([np.stack(facts, axis=-1), profiles[best]], axis=-1)
    return rows
