"""All that graft knows of a reference: its donors, and how its notes die away."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.donors import Donor, Mixture, donor_of
from zoo.graft.notes import SIZE, TrackedNote, decibels, profile_of
from zoo.graft.synthesis import HOP
from zoo.graft.tracking import Tracked

CANDIDATES = 10
FACTS = 5  # of a candidate, beside its profile
# Each of these differences makes a donor as much worse a choice as being half as long as it should be.
_SEMITONES, _DECIBELS, _ARTICULATIONS, _IMPURITY = 1.0, 6.0, 2.0, 0.1
_SHORTEST_USEFUL, _LONGEST_USEFUL, _LONGEST_STRUCK = 16, 35, 60  # frames of a donor to ask for
_WIDEST_DB = 12.0
_WORTH_MOVING, _MIDDLE_WEIGHT = 0.5, 0.3  # the semitones that a change of octave must gain, and the medians' weight
_LOWEST = 28  # the MIDI pitch under which no tune is moved
DECAY_HZ = 125 * 2.0 ** np.arange(7)
_SLOWEST_RELEASE_DB, _FASTEST_RELEASE_DB = 1.0, 4.0  # in each frame
_RELEASE_FACTOR = 1.3  # the long window and the noise between the partials both make a fall seem slower than it is
_PLAIN_PITCH, _PLAIN_DECAY_DB = 45.0, -0.1


# Which of the reference's notes suit each note that is to be played, and in which octave they suit a tune.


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


@dataclass(frozen=True, eq=False)
class Instrument:
    """A measured reference.

    Args:
        donors: The reference's notes.
        struck: Whether they die away by themselves.
        release_db: How far a note falls in each frame after its end, by the instrument's ring or by its room's.
    """

    donors: list[Donor]
    struck: bool
    release_db: float

    @cached_property
    def table(self) -> NoteTable:
        rows = [(one.key, len(one), one.level_db.max(), one.after_rest, one.purity) for one in self.donors]
        return NoteTable(*np.transpose(rows))

    @cached_property
    def profiles(self) -> np.ndarray:
        """Each donor's profile, shaped (donors, `profiles.SIZE`)."""
        return np.array([profile_of(one.harmonics_db, one.level_db) for one in self.donors])

    @cached_property
    def decay_db(self) -> np.ndarray:
        """The change of level in each frame at `DECAY_HZ`, late in the donors. No band outlasts a lower one."""
        sums, weights = np.zeros((2, len(DECAY_HZ)))
        for donor in (one for one in self.donors if len(one) > 12):
            power = 10 ** ((donor.harmonics_db[:, 1:] + donor.level_db[:, None]) / 10)[max(len(donor) // 3, 6) :]
            hz = midi_to_hz(donor.key) * np.arange(1, power.shape[1] + 1)
            bands = (1 - np.abs(np.log2(hz[:, None] / DECAY_HZ))).clip(0)
            weight = bands.sum(0).clip(max=1) * len(power) ** 2
            sums += weight * np.polyfit(np.arange(len(power)), decibels(power @ bands), 1)[0]
            weights += weight
        if not (known := weights > 0).any():
            return np.full(len(DECAY_HZ), _PLAIN_DECAY_DB)
        return np.minimum.accumulate(np.interp(DECAY_HZ, DECAY_HZ[known], sums[known] / weights[known]).clip(-1, 0))


def measure(samples: np.ndarray, tracked: Tracked) -> Instrument:
    """The instrument in a clip at `RATE`. A clip with no pitch is taken for one note that has its spectrum."""
    frames = 1 + len(samples) // HOP
    if not tracked.notes:
        whole = TrackedNote(0, np.full(frames, _PLAIN_PITCH), np.zeros(frames))
        donor = donor_of(Mixture(samples, Tracked([whole], False)), whole)
        return Instrument([_pitched(donor)], False, _FASTEST_RELEASE_DB)
    mixture = Mixture(samples, tracked)
    ended = [mixture.fall_db(note) for note in tracked.notes if note.end < frames - 12]
    falls, powers = np.transpose(ended or [(_FASTEST_RELEASE_DB, 1.0)])
    order = falls.argsort()
    weights = (powers[order] ** 0.25).cumsum()
    fall = _RELEASE_FACTOR * falls[order][weights.searchsorted(weights[-1] / 2)]
    donors = [donor_of(mixture, note) for note in tracked.notes]
    return Instrument(donors, tracked.struck, float(np.clip(fall, _SLOWEST_RELEASE_DB, _FASTEST_RELEASE_DB)))


def _pitched(donor: Donor) -> Donor:
    """Steady harmonics in place of the donor's noise. Their phases are scattered, or they would buzz, and clip."""
    phasors = np.exp(2j * np.pi * np.random.default_rng(0).random(donor.texture.shape[1])).astype(np.complex64)
    phasors[0] = 0
    return replace(donor, texture=np.broadcast_to(phasors, donor.texture.shape), vibrato=np.zeros(len(donor)))
