"""Donors: the reference's notes, each split into the levels of its harmonics and their texture."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal.windows import hann

from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.notes import TrackedNote, at, decibels, trend
from zoo.graft.synthesis import HOP, MARGIN, RATE, TOP_HZ, detuning, interpolated, partials_of
from zoo.graft.tracking import Tracked

_STRIDE = 2  # frames between two spectra
_WINDOW, _CHORD_WINDOW = 4, 6  # strides
_PAD = 24  # frames of silence at each end
_BLOCK = 32  # bins that have one floor, which is their lower quartile
_NOISE_ABOVE, _CHORD_NOISE_ABOVE = 40, 4  # times the floor, up to which a bin's power counts as noise
_SPREAD, _STRUCK_SPREAD = 0.01, 0.003  # of a partial, as a fraction of its frequency
_ROLLOFF = 4.0  # the exponent by which the harmonics' power is taken to fall, where two notes share one
_RING_FRAMES, _RING_DB, _RISE_DB = 23, 1.2, 4.0  # how long another note is taken to ring, and its slopes in each frame
_FALL_FRAMES = 8  # over which a release is measured
_STIFFNESSES = np.r_[0, np.geomspace(2e-5, 5e-3, 24)]
_DETUNINGS = 2 ** (np.linspace(-0.2, 0.2, 17) / 12)
ATTACK_FRAMES = 8
_TAIL, _CHORD_TAIL = 2, 5  # frames at a note's end, which hold the next note too
_MOST_FRAMES = 300
_DAMPED_DB = 1.0  # in each frame. A struck note that falls faster has been let go
_STRIKE_FRAMES, _BEAT_DB, _BURST_DB = 4, 2.0, 5.0
_STEADY_HARMONICS = 12


# One note of a reference without the others: those of its chord, and those that still ring in the room.


class Mixture:
    """The spectra of a clip at `RATE`, which its notes share by masks."""

    def __init__(self, samples: np.ndarray, tracked: Tracked) -> None:
        self.tracked = tracked
        self.window = hann(_STRIDE * HOP * (_CHORD_WINDOW if tracked.polyphonic else _WINDOW), sym=False)
        self.window = self.window.astype(np.float32)
        size = len(self.window)
        padded = np.pad(samples.astype(np.float32), (_PAD * HOP + size // 2, _PAD * HOP + size))
        self.spectra = rfft(np.lib.stride_tricks.sliding_window_view(padded, size)[:: _STRIDE * HOP] * self.window)
        self.power = np.abs(self.spectra) ** 2
        self.hz = np.arange(self.spectra.shape[1], dtype=np.float32) * (RATE / size)
        self.strings = {note: self._string(note) for note in tracked.notes} if tracked.struck else {}

    def alone(self, note: TrackedNote, length: int) -> tuple[np.ndarray, float]:
        """The note's first `length` frames, with `MARGIN` more at each end, and the fraction that is surely its own."""
        rows = slice((note.start + _PAD - MARGIN) // _STRIDE, (note.start + length + _PAD + MARGIN) // _STRIDE + 2)
        frames = _STRIDE * np.arange(rows.start, rows.stop) - _PAD
        rivals = [one for one in self._others(note) if note.start - _RING_FRAMES < one.end]
        rivals = [one for one in rivals if one.start < note.start + length + 2]
        lobes = self._lobes(note, frames)
        theirs = [self._lobes(one, frames[[len(frames) // 2]]) for one in rivals]
        levels = [_level(one, frames, held=one is note) for one in (note, *rivals)]
        claims = [
            level * self._rolloff(one) * comb
            for one, level, comb in zip((note, *rivals), levels, (lobes, *theirs), strict=True)
        ]
        own, share, noise = np.minimum(3 * lobes, 1), claims[0] / (sum(claims) + 1e-30), self._noise[rows]
        if self.tracked.polyphonic:  # between the partials, noise is shared, and mostly belongs to an attack
            noisy = [level * _noisiness(one, frames) for one, level in zip((note, *rivals), levels, strict=True)]
            mask = own * share + (1 - own) * noise * noisy[0] / sum(noisy)
        else:  # a melody keeps all but the partials of its neighbours
            taken = np.zeros_like(share)
            for level, comb in zip(levels[1:], theirs, strict=True):
                taken = np.maximum(taken, np.minimum(3 * comb, 1) * (level > 0.01 * levels[0]))
            mask = 1 - (1 - own) * taken * (1 - noise)
        inside = (frames >= note.start) & (frames < note.start + length + _STRIDE)
        power = (self.power[rows] * own * share)[inside]
        grains = irfft(self.spectra[rows] * np.sqrt(mask, dtype=np.float32), len(self.window)) * self.window
        samples = _overlapped(grains, _STRIDE * HOP) * (_STRIDE * HOP / (self.window @ self.window))
        first = len(self.window) // 2 + (note.start - MARGIN - frames[0]) * HOP
        return samples[first:][: (length + 2 * MARGIN) * HOP], float(
            (power * share[inside]).sum() / (power.sum() + 1e-30)
        )

    def fall_db(self, note: TrackedNote) -> tuple[float, float]:
        """How many dB in each frame the note's own partials fall after its end, and their power there."""
        free = self._lobes(note, np.array([note.end - 3]))[0] ** 4
        for other in self._others(note):
            if other.start < note.end + _FALL_FRAMES + 6 and note.end - 4 < other.end:
                free = free * (1 - np.minimum(5 * self._lobes(other, np.array([note.end + _FALL_FRAMES]))[0], 1))
        rows = (note.end + _PAD + np.array([0, _FALL_FRAMES])) // _STRIDE
        before, after = self.power[rows] @ free + 1e-20
        return float(10 * np.log10(before / after) / _FALL_FRAMES), float(before)

    @cached_property
    def _noise(self) -> np.ndarray:
        """The fraction of each bin's power that noise explains. Under the lowest note, that is all of it."""
        blocks = self.power[:, : len(self.hz) // _BLOCK * _BLOCK].reshape(len(self.power), -1, _BLOCK)
        floor = np.log(np.partition(blocks, _BLOCK // 4)[..., _BLOCK // 4] + 1e-20)
        floor = np.exp(interpolated(floor, np.arange(len(self.hz)) / _BLOCK - 0.5))
        above = _CHORD_NOISE_ABOVE if self.tracked.polyphonic else _NOISE_ABOVE
        lowest_hz = midi_to_hz(min(note.key for note in self.tracked.notes))
        return np.where(self.hz < 0.7 * lowest_hz, 1, np.minimum(above * floor / (self.power + 1e-20), 1))

    def _others(self, note: TrackedNote) -> list[TrackedNote]:
        return [one for one in self.tracked.notes if one is not note]

    def _lobes(self, note: TrackedNote, frames: np.ndarray) -> np.ndarray:
        """1 on each of the note's partials, falling to 0 between them. Shaped (frames, bins)."""
        detuning, stiffness = self.strings.get(note, (1.0, 0.0))
        hz = midi_to_hz(note.pitch[(frames - note.start).clip(0, len(note) - 1)]).astype(np.float32)[:, None]
        numbers = self.hz / (hz * detuning)
        if stiffness:
            numbers = np.sqrt((np.sqrt(1 + 4 * stiffness * numbers**2) - 1) / (2 * stiffness))
        width = 1.2 * self.hz[1] + (_STRUCK_SPREAD if self.strings else _SPREAD) * self.hz
        return np.exp(-np.minimum(((numbers - np.rint(numbers).clip(1)) * hz / width) ** 2, 30))

    def _rolloff(self, note: TrackedNote) -> np.ndarray:
        return (self.hz / float(midi_to_hz(note.key))).clip(1) ** -_ROLLOFF

    def _string(self, note: TrackedNote) -> tuple[float, float]:
        """The ratio `r` and the stiffness `B` that fit best, if partial `k` is at `r k f0 sqrt(1 + B k^2)`."""
        first, hz = (note.start + _PAD) // _STRIDE + 1, midi_to_hz(note.key)
        spectrum = np.log(self.power[first : first + np.clip(len(note) // _STRIDE - 2, 1, 12)].mean(0) + 1e-20)
        spectrum = (spectrum - uniform_filter1d(spectrum, 25)).clip(-1, 3)
        numbers = np.arange(1, np.clip(int(7000 / hz), 2, 30) + 1)
        partials = hz * _DETUNINGS[:, None, None] * numbers * np.sqrt(1 + _STIFFNESSES[:, None] * numbers**2)
        fit = np.interp(partials, self.hz, spectrum) @ numbers**-0.3
        row, column = np.unravel_index(fit.argmax(), fit.shape)
        return float(_DETUNINGS[row]), float(_STIFFNESSES[column])


def _overlapped(grains: np.ndarray, hop: int) -> np.ndarray:
    """The sum of grains, shaped (grains, a multiple of `hop`), that start `hop` samples apart."""
    parts = grains.reshape(len(grains), -1, hop)
    output = np.zeros((len(grains) + parts.shape[1], hop), np.float32)
    for part in range(parts.shape[1]):
        output[part : part + len(grains)] += parts[:, part]
    return output.ravel()


def _level(note: TrackedNote, frames: np.ndarray, held: bool) -> np.ndarray:
    """The note's power, shaped (frames, 1). Beyond its ends it falls, unless it is `held`."""
    inside = (frames - note.start).clip(0, len(note) - 1)
    slopes = 0 if held else np.where(frames < note.start, _RISE_DB, _RING_DB)
    level_db = note.level_db[inside] - slopes * np.abs(frames - note.start - inside)
    return (10 ** (level_db[:, None] / 10) + 1e-12).astype(np.float32)


def _noisiness(note: TrackedNote, frames: np.ndarray) -> np.ndarray:
    return (1 + 30 * np.exp(-np.abs(frames - note.start) / 3))[:, None].astype(np.float32)


@dataclass(frozen=True, eq=False)
class Donor:
    """One note of the reference.

    Args:
        key: The note's pitch, as a MIDI number.
        harmonics_db: Power about each harmonic in dB relative to the frame's total, shaped (frames, 1 + harmonics).
            The first column is the power under the fundamental.
        level_db: The harmonics' total in each frame.
        texture: The channels of `partials_of` without those levels, shaped (steps, 1 + harmonics).
        steps: The fractional step of `texture` at each frame.
        vibrato: The pitch's quick departures from its trend, in semitones.
        after_rest: Whether the note starts from a rest, and not from another note.
        purity: The fraction of its power that is steady, and that no other note has a claim to.
    """

    key: float
    harmonics_db: np.ndarray
    level_db: np.ndarray
    texture: np.ndarray
    steps: np.ndarray
    vibrato: np.ndarray
    after_rest: bool
    purity: float

    def __len__(self) -> int:
        return len(self.level_db)


def donor_of(mixture: Mixture, note: TrackedNote) -> Donor:
    """Take the note out of the mixture, and measure it."""
    tracked = mixture.tracked
    length = _usable_frames(note, tracked.polyphonic, tracked.struck)
    samples, sure = mixture.alone(note, length)
    pitch, count = note.pitch[:length], max(int(TOP_HZ / midi_to_hz(note.key)), 1)
    off = detuning(*partials_of(samples, pitch, count))
    pitch = pitch + (np.median(off) if tracked.struck else off)
    channels, steps = partials_of(samples, pitch, count)
    power = gaussian_filter1d(np.abs(channels) ** 2 / 2, max(steps[0], 1.5), axis=0) + 1e-14
    low = slice(1, 1 + _STEADY_HARMONICS)
    steady = np.abs(gaussian_filter1d(channels[:, low], max(steps[0], 4), axis=0)) ** 2 / 2
    own = at(power, steps)
    own = _only_falling(own) if tracked.struck else _without_bursts(own) if tracked.polyphonic else own
    level_db = decibels(own[:, 1:].sum(1))
    return Donor(
        key=note.key,
        harmonics_db=decibels(own) - level_db[:, None],
        level_db=level_db,
        texture=channels / np.sqrt(2 * power),
        steps=steps,
        vibrato=(pitch - trend(pitch)).clip(-0.4, 0.4),
        after_rest=not any(one.start < note.start <= one.end + 3 for one in tracked.notes),
        purity=sure * float(steady.sum() / power[:, low].sum()),
    )


def _usable_frames(note: TrackedNote, polyphonic: bool, struck: bool) -> int:
    length = min(max(len(note) - (_CHORD_TAIL if polyphonic else _TAIL), (len(note) + 1) // 2), _MOST_FRAMES)
    while struck and length > ATTACK_FRAMES and note.level_db[length - 5] - note.level_db[length - 1] > 4 * _DAMPED_DB:
        length -= 1
    return length


def _only_falling(power: np.ndarray) -> np.ndarray:
    """A struck note's partials do not grow again. What does is the attack of another note."""
    lowest = np.minimum.accumulate(gaussian_filter1d(power, 3, axis=0, mode="nearest")[_STRIKE_FRAMES:])
    return np.r_[power[:_STRIKE_FRAMES], np.minimum(power[_STRIKE_FRAMES:], lowest * 10 ** (_BEAT_DB / 10))]


def _without_bursts(power: np.ndarray) -> np.ndarray:
    """A burst after the attack is another note's, and would recur each time that a long note passed it."""
    total = power[:, 1:].sum(1, keepdims=True)
    ceiling = total * np.median(power / total, axis=0) * 10 ** (_BURST_DB / 10)
    return np.r_[power[:ATTACK_FRAMES], np.minimum(power, ceiling)[ATTACK_FRAMES:]]
