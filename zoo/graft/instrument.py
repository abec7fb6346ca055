"""All that graft knows of a reference: its donors, and how its notes die away."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.choosing import NoteTable
from zoo.graft.donors import Donor, donor_of
from zoo.graft.isolation import Mixture
from zoo.graft.notes import TrackedNote, decibels
from zoo.graft.profiles import profile_of
from zoo.graft.synthesis import HOP
from zoo.graft.tracking import Tracked

DECAY_HZ = 125 * 2.0 ** np.arange(7)
_SLOWEST_RELEASE_DB, _FASTEST_RELEASE_DB = 1.0, 4.0  # in each frame
_RELEASE_FACTOR = 1.3  # the long window and the noise between the partials both make a fall seem slower than it is
_PLAIN_PITCH, _PLAIN_DECAY_DB = 45.0, -0.1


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
