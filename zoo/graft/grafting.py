"""The controls for one note of the content: a donor is chosen, and fitted to the note's length, pitch and level."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.choosing import NoteTable, candidates, ranked
from zoo.graft.donors import ATTACK_FRAMES, Donor, Instrument
from zoo.graft.network import STRUCK_FORMANTS
from zoo.graft.notes import TrackedNote, trend
from zoo.graft.profiles import spread
from zoo.graft.synthesis import TOP_HZ, interpolated

_SILENT_DB = -140.0
_AUDIBLE_DB, _STEADY_DB = 15.0, 10.0  # under a sustained donor's peak: where its attack starts, and its steady part
_TURN_FRAMES = 30  # at least, between two turns in a donor's steady part
_FADE_FRAMES = 6


@dataclass(frozen=True, eq=False)
class Controls:
    """One note, frame by frame. `pitch` is a MIDI number, and the other fields are those of a `Donor`."""

    pitch: np.ndarray
    level_db: np.ndarray
    harmonics_db: np.ndarray
    noise_db: np.ndarray

    def towards(self, other: "Controls", amount: float) -> "Controls":
        """The same note between two instruments. `amount` is the weight of `other`.

        Spectra are mixed as the roots of their amplitudes. In dB, a band that one of them lacks would vanish at once.
        """
        spectra = (
            40 * np.log10((1 - amount) * 10 ** (own / 40) + amount * 10 ** (others / 40))
            for own, others in ((self.harmonics_db, other.harmonics_db), (self.noise_db, other.noise_db))
        )
        pitch, level_db = (
            self.pitch + amount * (other.pitch - self.pitch),
            self.level_db + amount * (other.level_db - self.level_db),
        )
        return Controls(pitch, level_db, *spectra)


@dataclass(frozen=True)
class Grafter:
    """Fits an instrument's donors to notes. `formants` and `articulation` are those of `Graft`.

    `content_struck` says how surely the notes that it is given die away by themselves, from 0 to 1. `fill` gives
    the change of profile for each row of `candidates`.
    """

    instrument: Instrument
    content_struck: float
    fill: Callable[[np.ndarray], np.ndarray]
    formants: bool = True
    articulation: bool = True

    def controls(self, notes: Sequence[TrackedNote]) -> Iterator[Controls]:
        """Those of each note of one clip, in turn."""
        if not notes:
            return
        instrument, wanted = self.instrument, _table_of(notes)
        changes = self.fill(candidates(instrument.table, instrument.profiles, instrument.struck, wanted))
        for note, best, change_db in zip(notes, ranked(instrument.table, wanted)[:, 0], changes, strict=True):
            yield self._fitted(note, instrument.donors[best], change_db)

    def _fitted(self, note: TrackedNote, donor: Donor, change_db: np.ndarray) -> Controls:
        struck = self.instrument.struck
        if self.articulation:
            frames = _frames_of(donor, len(note), struck)
            pitch = self._pitch(note, _at(donor.vibrato, frames))
            level_db = self._dynamics(note) + self._envelope(donor, frames)
        else:
            frames, pitch, level_db = np.full(len(note), len(donor) // 2), note.pitch, note.level_db
        numbers = np.arange(1, max(int(TOP_HZ / midi_to_hz(note.pitch.min())), 1) + 1)
        stretch = 2 ** (self.formants * (1 + struck * (STRUCK_FORMANTS - 1)) * (pitch - donor.key) / 12)
        each_harmonic, each_band = spread(change_db, len(numbers))
        harmonics_db = _moved(_at(donor.harmonics_db, frames), stretch[:, None] * numbers, each_harmonic)
        harmonics_db[midi_to_hz(pitch)[:, None] * numbers > TOP_HZ] = _SILENT_DB
        return Controls(pitch, level_db, harmonics_db, _at(donor.noise_db, frames) + each_band)

    def _pitch(self, note: TrackedNote, vibrato: np.ndarray) -> np.ndarray:
        """The content's curve, with as much of the donor's vibrato as it lacks. A struck note loses the content's."""
        slow, steps = trend(note.pitch), np.arange(len(note))
        own = (1 - self.instrument.struck) * (note.pitch - slow)
        lacking = max(1 - float(np.median(np.abs(own)) / (np.median(np.abs(vibrato)) + 1e-6)), 0)
        return slow + own + lacking * (np.minimum(steps, steps[::-1]) / _FADE_FRAMES).clip(max=1) * vibrato

    def _dynamics(self, note: TrackedNote) -> np.ndarray:
        """The content's level without its attack, and without the decay of a struck note: those are its timbre."""
        followed = gaussian_filter1d(_held_ahead(note.level_db, _FADE_FRAMES), 2, mode="nearest")
        held = np.minimum(note.level_db.max(), followed + 20)
        return followed + self.content_struck * (held - followed)

    def _envelope(self, donor: Donor, frames: np.ndarray) -> np.ndarray:
        """The donor's attack and flutter in dB, and its decay if it is struck, but not its slow dynamics."""
        level = donor.level_db
        sustained = _at(level - trend(_held_ahead(level, ATTACK_FRAMES)), frames).clip(-24, 4)
        steps, last = int(frames[0]) + np.arange(len(frames)), int(frames.max())
        dying = level[steps.clip(max=last)] - level.max() + self.instrument.decay_db * (steps - last).clip(0)
        return sustained + self.instrument.struck * (dying - sustained)


def _table_of(notes: Sequence[TrackedNote]) -> NoteTable:
    ends = {note.end + gap for note in notes for gap in range(4)}
    rows = [(note.key, len(note), note.level_db.max(), note.start not in ends) for note in notes]
    key, length, peak_db, after_rest = np.transpose(rows)
    return NoteTable(key, length, peak_db - np.median(peak_db), after_rest)


def _held_ahead(level_db: np.ndarray, frames: int) -> np.ndarray:
    """The highest level from each frame to `frames` later."""
    return maximum_filter1d(level_db, frames + 1, origin=-((frames + 1) // 2), mode="nearest")


def _frames_of(donor: Donor, length: int, struck: float) -> np.ndarray:
    """The donor's fractional frame for each of `length`: forwards from its attack, then to and fro in its steady part.

    A short steady part is gone through slowly, or its repetition would be heard as a tremolo. A struck note has no
    steady part, and stays near the end of its decay.
    """
    under = donor.level_db.max() - donor.level_db
    first, loud = int(np.argmax(under < _AUDIBLE_DB + 15 * struck)), np.flatnonzero(under < _STEADY_DB + 20 * struck)
    last = max(int(loud[-1]), first)
    settled = min(max(int(loud[0]), first + ATTACK_FRAMES), (first + last) / 2)
    span = max((last - settled) * (1 - 0.7 * struck), 1e-3)
    steps = first + np.arange(length)
    turned = (steps - last) * min(span / _TURN_FRAMES, 1)
    return np.where(steps <= last, steps, last - span + np.abs(turned % (2 * span) - span))


def _at(values: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """`values`, whose first axis is time, at fractional frames."""
    before = frames.astype(int)
    fractions = (frames - before).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1))
    return values[before] + fractions * (values[(before + 1).clip(max=len(values) - 1)] - values[before])


def _moved(harmonics_db: np.ndarray, numbers: np.ndarray, change_db: np.ndarray) -> np.ndarray:
    """The harmonics of another pitch, which lie at the donor's fractional harmonic `numbers`, at the same total power.

    The smooth envelope belongs to the instrument's body, and stays at its frequencies. What each harmonic has beyond
    it, such as the weakness of a clarinet's even ones, stays with its number. Then `change_db` is added to each.
    """
    envelope = gaussian_filter1d(harmonics_db, 1.0, axis=1, mode="nearest")
    moved = np.where(numbers - 1 < envelope.shape[1], interpolated(envelope, numbers - 1), _SILENT_DB)
    shared = min(numbers.shape[1], envelope.shape[1])
    moved[:, :shared] += (harmonics_db - envelope)[:, :shared].clip(-30, 10)
    moved += change_db
    before, after = ((10 ** (one / 10)).sum(1, keepdims=True) + 1e-14 for one in (harmonics_db, moved))
    return (moved + 10 * np.log10(before / after)).clip(_SILENT_DB)
