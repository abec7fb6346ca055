"""Which of the reference's notes suit each note that is to be played, and in which octave they suit a tune."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zoo.graft.profiles import SIZE

CANDIDATES = 10
FACTS = 5  # of a candidate, beside its profile
# Each of these differences makes a donor as much worse a choice as being half as long as it should be.
_SEMITONES, _DECIBELS, _ARTICULATIONS, _IMPURITY = 1.0, 6.0, 2.0, 0.1
_SHORTEST_USEFUL, _LONGEST_USEFUL, _LONGEST_STRUCK = 16, 35, 60  # frames of a donor to ask for
_WIDEST_DB = 12.0
_WORTH_MOVING, _MIDDLE_WEIGHT = 0.5, 0.3  # the semitones that a change of octave must gain, and the medians' weight
_LOWEST = 28  # the MIDI pitch under which no tune is moved


@dataclass(frozen=True, eq=False)
class NoteTable:
    """Each note's MIDI pitch, frames and peak level in dB, whether it follows a rest, and its purity: all (notes,)."""

    key: np.ndarray
    length: np.ndarray
    peak_db: np.ndarray
    after_rest: np.ndarray
    purity: np.ndarray

    @property
    def typical_db(self) -> float:
        """The mean peak, in which long and loud notes count most."""
        return float(np.average(self.peak_db, weights=self.length * 10 ** (self.peak_db / 20)))


def ranked(donors: NoteTable, wanted: NoteTable, struck: bool) -> np.ndarray:
    """For each wanted note, the numbers of its best donors from the first down, shaped (notes, `CANDIDATES` or fewer).

    A wanted note's `peak_db` is relative to that of a typical note. Training and transfer choose alike.
    """
    useful = wanted.length.clip(_SHORTEST_USEFUL, _LONGEST_STRUCK if struck else _LONGEST_USEFUL)
    costs = np.log2(useful[:, None] / donors.length).clip(0) + (1 - donors.purity) / _IMPURITY
    costs += (donors.after_rest != wanted.after_rest[:, None]) / _ARTICULATIONS
    costs += np.abs(donors.key - wanted.key[:, None]) / _SEMITONES
    costs += np.abs(donors.peak_db - donors.typical_db - wanted.peak_db.clip(-6, 3)[:, None]) / _DECIBELS
    return costs.argsort(1, kind="stable")[:, :CANDIDATES]


def candidates(donors: NoteTable, profiles: np.ndarray, struck: bool, wanted: NoteTable) -> np.ndarray:
    """The network's input, shaped (notes, `CANDIDATES`, `FACTS` + `SIZE`), in the order of `ranked`.

    The facts are the wanted pitch, its semitones and dB above the donor's, the donor's frames, and `struck`. Where the
    reference has too few notes, the last rows are 0.
    """
    best, rows = ranked(donors, wanted, struck), np.zeros((len(wanted.key), CANDIDATES, FACTS + SIZE), np.float32)
    key, peak_db = wanted.key[:, None], donors.typical_db + wanted.peak_db[:, None]
    louder = (peak_db - donors.peak_db[best]).clip(-_WIDEST_DB, _WIDEST_DB)
    facts = np.broadcast_arrays(key, key - donors.key[best], louder, donors.length[best], struck)
    rows[:, : best.shape[1]] = np.concatenate([np.stack(facts, axis=-1), profiles[best]], axis=-1)
    return rows


def best_octave(pitches: np.ndarray, references: Sequence[tuple[NoteTable, float]]) -> int:
    """The octaves that bring a tune's MIDI `pitches` nearest to the donors of some references, each with its weight."""
    if not len(pitches):
        return 0
    lowest = int(min(np.ceil((_LOWEST - np.quantile(pitches, 0.05)) / 12), 0))

    def cost(octave: int) -> float:
        distance = sum(weight * _distance(pitches + 12 * octave, donors) for donors, weight in references)
        return distance + _WORTH_MOVING * (octave != 0)

    return min(range(lowest, 8), key=cost)


def _distance(pitches: np.ndarray, donors: NoteTable) -> float:
    """Mean semitones to the nearest donor that is not faint or a fragment, plus some of those between the medians."""
    sound = (donors.peak_db > donors.typical_db - _WIDEST_DB) & (donors.length > 4)
    nearest = np.abs(pitches[:, None] - donors.key[sound if sound.any() else slice(None)]).min(1)
    middle = np.median(np.repeat(donors.key, donors.length.astype(int)))
    return float(nearest.mean() + _MIDDLE_WEIGHT * abs(np.median(pitches) - middle))
