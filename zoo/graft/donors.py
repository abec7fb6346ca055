"""Donors: the reference's notes, each measured frame by frame as harmonics and the noise between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import gaussian_filter1d
from scipy.signal.windows import blackmanharris, hann

from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.choosing import NoteTable
from zoo.graft.notes import TrackedNote, decibels, slope_db, struck, trend
from zoo.graft.profiles import profile_of
from zoo.graft.synthesis import BAND_HZ, HOP, RATE, TOP_HZ, interpolated
from zoo.graft.tracking import Tracked

ATTACK_FRAMES = 8
_PERIODS = 8  # in a window. A harmonic's main lobe then fills half of the room between it and the next
_SHORTEST_WINDOW, _CHORD_WINDOW, _LONGEST_WINDOW = 768, 4096, 12_288
_NOISE_STRIDE = 2  # frames
_LOWEST_THREE = 0.33  # of the noise's density: the mean of the three lowest of eight values across a harmonic
_TAIL, _CHORD_TAIL = 3, 8  # frames at a note's end, whose windows hold the next note too
_MOST_FRAMES = 300
_PLAIN_PITCH = 45.0


@dataclass(frozen=True, eq=False)
class Donor:
    """One note of the reference.

    Args:
        key: The note's pitch, as a MIDI number.
        harmonics_db: Power of each harmonic in dB relative to the frame's total, shaped (frames, harmonics).
        noise_db: Power of the noise in each Hz, on the same scale, at the frequencies `BAND_HZ`.
        level_db: The total in each frame.
        vibrato: The pitch's quick departures from its trend, in semitones.
        after_rest: Whether the note starts from a rest, and not from another note.
    """

    key: float
    harmonics_db: np.ndarray
    noise_db: np.ndarray
    level_db: np.ndarray
    vibrato: np.ndarray
    after_rest: bool

    def __len__(self) -> int:
        return len(self.level_db)


@dataclass(frozen=True)
class Instrument:
    """All that graft knows of a reference.

    Args:
        donors: The reference's notes.
        struck: How surely they die away by themselves, from 0 to 1.
        decay_db: The change of level in each frame, for a struck note that outlasts its donor.
    """

    donors: list[Donor]
    struck: float
    decay_db: float

    @cached_property
    def table(self) -> NoteTable:
        return NoteTable(
            *np.transpose([(one.key, len(one), one.level_db.max(), one.after_rest) for one in self.donors])
        )

    @cached_property
    def profiles(self) -> np.ndarray:
        """Each donor's profile, shaped (donors, `profiles.SIZE`)."""
        return np.array([profile_of(one.harmonics_db, one.noise_db, one.level_db) for one in self.donors])

    @property
    def middle(self) -> float:
        """The median MIDI pitch, over time."""
        return float(np.median(np.repeat(self.table.key, self.table.length.astype(int))))


def measure(samples: np.ndarray, tracked: Tracked) -> Instrument:
    """The instrument in a clip at `RATE`. A clip with no pitch is taken for one note that has its spectrum."""
    frames = 1 + len(samples) // HOP
    notes = tracked.notes or [TrackedNote(0, np.full(frames, _PLAIN_PITCH), np.zeros(frames))]
    padded = np.pad(samples.astype(np.float32), (_LONGEST_WINDOW // 2, _LONGEST_WINDOW))
    donors = []
    for note in notes:
        rivals = [one for one in notes if one is not note and one.start < note.end and note.start < one.end]
        after_rest = not any(one.start < note.start <= one.end + 3 for one in notes)
        donors.append(_donor(padded, note, rivals, after_rest, tracked.polyphonic, pitched=bool(tracked.notes)))
    contours = [donor.level_db for donor in donors]
    return Instrument(donors, struck(contours, tracked.polyphonic), min(slope_db(contours, 0.6), 0))


def _donor(
    padded: np.ndarray, note: TrackedNote, rivals: list[TrackedNote], after_rest: bool, polyphonic: bool, pitched: bool
) -> Donor:
    length = min(max(len(note) - (_CHORD_TAIL if polyphonic else _TAIL), (len(note) + 1) // 2), _MOST_FRAMES)
    pitch, hz = note.pitch[:length], float(midi_to_hz(note.key))
    size = int(np.clip(_PERIODS * RATE / hz, _CHORD_WINDOW if polyphonic else _SHORTEST_WINDOW, _LONGEST_WINDOW // 2))
    size = 2 * next_fast_len(size // 2, real=True)
    frames, count = note.start + np.arange(len(pitch)), max(int(TOP_HZ / hz), 1)
    spacing = midi_to_hz(pitch)[:, None] * size / RATE  # of the harmonics, in bins
    mixture = _density(padded, frames, hann(size, sym=False))
    own = mixture * _share(note, rivals, frames, size) if rivals else mixture
    edges = interpolated(own.cumsum(1, dtype=np.float64), spacing * (np.arange(count + 1) + 0.5) - 0.5)
    slots = np.diff(edges).clip(0) * RATE / size  # all the power that is nearer to a harmonic than to the next
    noise = _noise(padded, frames, 2 * size, 2 * spacing, count) * (own.sum(1) / (mixture.sum(1) + 1e-20))[:, None]
    noise[:, 1:] = np.minimum(noise[:, 1:], 0.9 * slots / hz) * pitched
    level_db = decibels(slots.sum(1))
    harmonics_db = decibels(slots - noise[:, 1:] * hz) - level_db[:, None]
    noise_db = interpolated(decibels(noise), BAND_HZ / hz) - level_db[:, None]
    # A burst of noise after the attack is the player's next move, and would recur each time that a long note passed it.
    noise_db[ATTACK_FRAMES:] = np.minimum(noise_db[ATTACK_FRAMES:], np.median(noise_db, axis=0) + 3)
    vibrato = (pitch - trend(pitch)).clip(-0.4, 0.4)
    return Donor(note.key, harmonics_db.astype(np.float32), noise_db.astype(np.float32), level_db, vibrato, after_rest)


def _noise(padded: np.ndarray, frames: np.ndarray, size: int, spacing: np.ndarray, count: int) -> np.ndarray:
    """The noise's power in each Hz about 0 Hz and each harmonic, (frames, 1 + count), from the lowest bins there.

    It needs a longer window with lower side lobes than the harmonics do, or it would measure their leakage.
    """
    sparse = slice(None, None, _NOISE_STRIDE)
    across = spacing[sparse] * (np.arange(8 * (count + 1)) - 4) / 8
    values = interpolated(_density(padded, frames[sparse], blackmanharris(size, sym=False)), np.abs(across))
    lowest = np.sort(values.reshape(len(values), count + 1, 8), axis=2)[..., :3].mean(2) / _LOWEST_THREE
    steady = np.exp(gaussian_filter1d(np.log(lowest + 1e-20), 0.7, axis=0))
    return interpolated(steady.T, np.arange(len(frames)) / _NOISE_STRIDE).T


def _density(padded: np.ndarray, frames: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The power in each Hz, shaped (frames, bins)."""
    window, size = window.astype(np.float32), len(window)
    stretches = np.lib.stride_tricks.sliding_window_view(padded, size)[frames * HOP + (_LONGEST_WINDOW - size) // 2]
    return np.abs(rfft(stretches * window)) ** 2 * np.float32(2 / RATE / (window @ window))


def _share(note: TrackedNote, rivals: list[TrackedNote], frames: np.ndarray, size: int) -> np.ndarray:
    """The fraction of each bin that is this note's, if every note has a plain spectrum at its tracked level."""
    bins = np.arange(size // 2 + 1) * RATE / size
    powers, combs = [], []
    for one in (note, *rivals):
        hz = midi_to_hz(one.key)
        numbers = np.rint(bins / hz).clip(1)
        away = (bins - numbers * hz) / (1.5 * RATE / size + 0.004 * bins)
        combs.append(numbers**-2 * (np.exp(-np.minimum(away**2, 30)) + 1e-3))
        powers.append(np.interp(frames, np.arange(one.start, one.end), 10 ** (one.level_db / 10), left=0, right=0))
    return np.outer(powers[0], combs[0]) / (np.transpose(powers) @ np.array(combs) + 1e-30)
