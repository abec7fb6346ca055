"""The controls for one note of the content: a donor is chosen, and fitted to the note's length, pitch and level."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import rfft
from scipy.ndimage import binary_dilation, gaussian_filter1d, maximum_filter1d
from scipy.signal.windows import hann

from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.donors import ATTACK_FRAMES, Donor
from zoo.graft.instrument import DECAY_HZ, Instrument, NoteTable, candidates, ranked
from zoo.graft.notes import ENVELOPE_HARMONICS, FRAME_RATE, TrackedNote, at, spread, trend
from zoo.graft.synthesis import BAND_HZ, HOP, RATE, TOP_HZ, additive, interpolated, prolonged, shaped_noise
from zoo.graft.tracking import Tracked

_SILENT_DB = -140.0
_AUDIBLE_DB, _STEADY_DB, _STRUCK_DB = 15.0, 10.0, 30.0  # under a donor's peak: its attack, its steady part, its decay
_TURN_FRAMES = 30  # at least, between two turns in a donor's steady part
_FADE_FRAMES = 6
_RELEASED_DB = 48
_DAMPING_DB = 0.3  # that a release loses in each frame at 1 kHz. It grows with the root of the frequency
_INAUDIBLE_DB = -90
_WINDOW = 1024
_UNPITCHED_GAIN = 0.25  # of power
_RINGING_FRAMES = 30  # after a note of a chord, which ends where it is let go, and not where it falls silent


@dataclass(frozen=True)
class Path:
    """A way through a donor's frames: from `first` to `last`, and then to and fro between `low` and `last`."""

    first: float
    low: float
    last: float

    def frames(self, length: int) -> np.ndarray:
        """The donor's fractional frame for each of `length`. A short steady part is gone through slowly.

        At full speed, its repetition would be heard as a tremolo.
        """
        steps, span = self.first + np.arange(length), max(self.last - self.low, 1e-3)
        turned = (steps - self.last) * min(span / _TURN_FRAMES, 1)
        return np.where(steps <= self.last, steps, (self.last - span + np.abs(turned % (2 * span) - span)).clip(0))


@dataclass(frozen=True, eq=False)
class Controls:
    """One note, frame by frame. `pitch` is a MIDI number, and the levels are as in a `Donor` and an `Instrument`.

    Its texture is that of `donor`, along `path`.
    """

    pitch: np.ndarray
    level_db: np.ndarray
    harmonics_db: np.ndarray
    release_db: float
    donor: Donor
    path: Path


def blended(first: Controls, second: Controls, amount: float) -> list[Controls]:
    """The same note between two instruments, in parts that add up to it. `amount` is the weight of `second`.

    Spectra are mixed as the roots of their amplitudes. In dB, a band that one of them lacks would vanish at once.
    Each harmonic has the texture of the donor that gives it more, since two textures would beat.
    """
    roots = [weight * 10 ** (one.harmonics_db / 40) for weight, one in ((1 - amount, first), (amount, second))]
    mixed_db, firsts = 40 * np.log10(roots[0] + roots[1]), roots[0].sum(0) > roots[1].sum(0)
    between = {
        name: (1 - amount) * getattr(first, name) + amount * getattr(second, name)
        for name in ("pitch", "level_db", "release_db")
    }
    parts = ((first, firsts), (second, ~firsts))
    return [
        replace(one, harmonics_db=np.where(own, mixed_db, _SILENT_DB), **between) for one, own in parts if own.any()
    ]


@dataclass(frozen=True)
class Grafter:
    """Fits an instrument's donors to notes. `formants`, `articulation` and `low_noise` are those of `Graft`.

    `content_struck` says whether the notes that it is given die away by themselves. `fill` gives the change of profile
    for each row of `candidates`.
    """

    instrument: Instrument
    content_struck: bool
    fill: Callable[[np.ndarray], np.ndarray]
    formants: bool = True
    articulation: bool = True
    low_noise: bool = True

    def controls(self, notes: Sequence[TrackedNote]) -> Iterator[Controls]:
        """Those of each note of one clip, in turn."""
        if not notes:
            return
        instrument, wanted = self.instrument, _table_of(notes)
        changes = self.fill(candidates(instrument.table, instrument.profiles, instrument.struck, wanted))
        chosen = ranked(instrument.table, wanted, instrument.struck)[:, 0]
        for note, best, change_db in zip(notes, chosen, changes, strict=True):
            yield self._fitted(note, instrument.donors[best], change_db)

    def _fitted(self, note: TrackedNote, donor: Donor, change_db: np.ndarray) -> Controls:
        path, struck = _path_through(donor, self.instrument.struck), self.instrument.struck and self.articulation
        steps = path.first + np.arange(len(note))
        if self.articulation:
            frames = steps.clip(max=path.last) if struck else path.frames(len(note))
            pitch = trend(note.pitch) if struck else _with_vibrato(note.pitch, at(donor.vibrato, frames))
            level_db = self._dynamics(note) + at(_envelope(donor, struck), frames)
        else:
            frames, pitch, level_db = np.full(len(note), len(donor) // 2), note.pitch, note.level_db
            path = replace(path, first=path.low)
        numbers = np.arange(max(int(TOP_HZ / midi_to_hz(note.pitch.min())), 1) + 1)
        stretch = 2 ** (self.formants * (pitch - donor.key) / 12)
        under_db, own_db = np.split(at(donor.harmonics_db, frames), [1], axis=1)
        moved_db = _moved(own_db, stretch[:, None] * numbers[1:], spread(change_db, len(numbers) - 1))
        harmonics_db, hz = np.c_[under_db, moved_db], midi_to_hz(pitch)[:, None] * numbers
        if struck:  # it goes on dying where its donor ends
            rates = np.interp(np.log(hz[0].clip(1)), np.log(DECAY_HZ), self.instrument.decay_db)
            harmonics_db += (steps - frames)[:, None] * rates
        harmonics_db[(hz > TOP_HZ) | ((numbers == 0) & (not self.low_noise))] = _SILENT_DB
        return Controls(pitch, level_db, harmonics_db.clip(_SILENT_DB), self.instrument.release_db, donor, path)

    def _dynamics(self, note: TrackedNote) -> np.ndarray:
        """The content's level without its attack, and without the decay of a struck note: those are its timbre.

        It falls no faster than the reference rings.
        """
        followed = gaussian_filter1d(_held_ahead(note.level_db, _FADE_FRAMES), 2, mode="nearest")
        if self.content_struck:
            followed = np.minimum(note.level_db.max(), followed + 20)
        release = self.instrument.release_db * np.arange(len(note))
        return np.maximum.accumulate(followed + release) - release


def _with_vibrato(pitch: np.ndarray, vibrato: np.ndarray) -> np.ndarray:
    """The content's curve, with as much of the donor's vibrato as it lacks."""
    own, steps = pitch - trend(pitch), np.arange(len(pitch))
    lacking = max(1 - float(np.median(np.abs(own)) / (np.median(np.abs(vibrato)) + 1e-6)), 0)
    return pitch + lacking * (np.minimum(steps, steps[::-1]) / _FADE_FRAMES).clip(max=1) * vibrato


def _envelope(donor: Donor, struck: bool) -> np.ndarray:
    """The donor's attack and flutter in dB, and its decay if it is struck, but not its slow dynamics."""
    level = donor.level_db
    return level - level.max() if struck else (level - trend(_held_ahead(level, ATTACK_FRAMES))).clip(-24, 4)


def _table_of(notes: Sequence[TrackedNote]) -> NoteTable:
    ends = {note.end + gap for note in notes for gap in range(7)}
    rows = [(note.key, len(note), note.level_db.max(), note.start not in ends) for note in notes]
    key, length, peak_db, after_rest = np.transpose(rows)
    return NoteTable(key, length, peak_db - np.median(peak_db), after_rest, np.ones(len(notes)))


def _held_ahead(level_db: np.ndarray, frames: int) -> np.ndarray:
    """The highest level from each frame to `frames` later."""
    return maximum_filter1d(level_db, frames + 1, origin=-((frames + 1) // 2), mode="nearest")


def _path_through(donor: Donor, struck: bool) -> Path:
    """From the attack into the steady part. A struck note has none, and stays near the end of its decay."""
    under = donor.level_db.max() - donor.level_db
    first = int(np.argmax(under < (_STRUCK_DB if struck else _AUDIBLE_DB)))
    loud = np.flatnonzero(under < (_STRUCK_DB if struck else _STEADY_DB))
    last = int(loud[-1])
    settled = min(max(int(loud[0]), first + ATTACK_FRAMES), (first + last) / 2)
    return Path(first, last - (last - settled) * (0.3 if struck else 1), last)


def _moved(harmonics_db: np.ndarray, numbers: np.ndarray, change_db: np.ndarray) -> np.ndarray:
    """The harmonics of another pitch, which lie at the donor's fractional harmonic `numbers`, at the same total power.

    The smooth envelope belongs to the instrument's body, and stays at its frequencies. What each harmonic has beyond
    it, such as the weakness of a clarinet's even ones, stays with its number. Then `change_db` is added to each.
    """
    envelope = gaussian_filter1d(harmonics_db, ENVELOPE_HARMONICS, axis=1, mode="nearest")
    moved = np.where(numbers - 1 < envelope.shape[1], interpolated(envelope, numbers - 1), _SILENT_DB)
    shared = min(numbers.shape[1], envelope.shape[1])
    moved[:, :shared] += (harmonics_db - envelope)[:, :shared].clip(-30, 10)
    moved += change_db
    before, after = ((10 ** (one / 10)).sum(1, keepdims=True) + 1e-14 for one in (harmonics_db, moved))
    return moved + 10 * np.log10(before / after)


# Playing a whole clip's notes: their attacks and releases, and the unpitched sound between them.


def play(notes: Sequence[TrackedNote], grafters: Sequence[Grafter], amount: float, unpitched: np.ndarray) -> np.ndarray:
    """The notes on one instrument, or `amount` of the way to a second, over noise of the density `unpitched`.

    `unpitched` is shaped (frames, bands), and the output has `HOP` samples for each of its frames.
    """
    output = np.pad(shaped_noise(unpitched), (HOP, 0))  # a note's samples start a frame early
    for note, controls, *other in zip(notes, *(one.controls(notes) for one in grafters), strict=True):
        for part in blended(controls, other[0], amount) if other else [controls]:
            tone = _sounded(part)[: len(output) - note.start * HOP]
            output[note.start * HOP :][: len(tone)] += tone
    return output[HOP:]


def unpitched_density(samples: np.ndarray, tracked: Tracked) -> np.ndarray:
    """The noise in the frames that no note is near, such as breaths and consonants, 6 dB down and with no partials."""
    pitched = np.zeros(1 + len(samples) // HOP, bool)
    for note in tracked.notes:
        pitched[note.start : note.end + _RINGING_FRAMES * tracked.polyphonic] = True
    frames = np.flatnonzero(~binary_dilation(pitched, iterations=2))
    density = np.zeros((len(pitched), len(BAND_HZ)), np.float32)
    if len(frames):
        window = hann(_WINDOW, sym=False).astype(np.float32)
        stretches = np.lib.stride_tricks.sliding_window_view(np.pad(samples, _WINDOW // 2), _WINDOW)[frames * HOP]
        power = np.abs(rfft(stretches * window)) ** 2 * (2 / RATE / (window @ window))
        around = np.rint(BAND_HZ * _WINDOW / RATE).astype(int)[:, None] + np.arange(-7, 8)
        floor = np.median(power[:, np.abs(around).clip(max=_WINDOW // 2)], axis=2)
        density[frames] = _UNPITCHED_GAIN * floor
    return density


def _sounded(controls: Controls) -> np.ndarray:
    """The note's samples, from a silent frame before it through its release."""
    audible = 1 + np.flatnonzero(np.r_[True, controls.harmonics_db[:, 1:].max(0) > _INAUDIBLE_DB])[-1]
    levels_db = (controls.level_db[:, None] + controls.harmonics_db[:, :audible]).astype(np.float32)
    after = np.arange(1, int(_RELEASED_DB / controls.release_db), dtype=np.float32)[:, None]
    falls = controls.release_db + _DAMPING_DB * np.sqrt(midi_to_hz(controls.pitch[-1]) * np.arange(audible) / 1000)
    amplitudes = 2**0.5 * 10 ** (np.r_[levels_db, levels_db[-1] - after * falls.astype(np.float32)] / 20)
    amplitudes = np.pad(amplitudes, ((1, 1), (0, 0)))
    pitch = np.r_[controls.pitch[0], controls.pitch, np.full(len(after) + 1, np.median(controls.pitch[-12:]))]
    texture, steps_a_frame = _texture(controls, audible, len(pitch))
    places = (np.arange(len(texture)) / steps_a_frame).clip(max=len(pitch) - 1)
    return additive(midi_to_hz(pitch), texture * at(amplitudes, places), steps_a_frame)


def _texture(controls: Controls, columns: int, frames: int) -> tuple[np.ndarray, float]:
    """The donor's texture for so many frames and harmonics, and its steps in each frame.

    Harmonics that the donor lacks borrow from its upper half. A note far under its donor does with fewer steps.
    """
    donor, path = controls.donor, controls.path
    stride = max(int(2 ** ((donor.key - controls.pitch.min()) / 12 - 1)), 1)
    steps_a_frame = 2 * float(midi_to_hz(donor.key)) / FRAME_RATE / stride
    first, low, high = np.interp([path.first, path.low, path.last], np.arange(len(donor)), donor.steps / stride)
    own, numbers = donor.texture[::stride][: max(int(high), 2) + 1], np.arange(columns)
    steps, count = own.shape
    numbers = np.where(numbers < count, numbers, count - 1 - (numbers - count) % max(count // 2, 1))
    ends = max(int(first - steps_a_frame), 0), max(min(int(low), steps - 3), 0)
    return prolonged(own[:, numbers], *ends, int((frames - 1) * steps_a_frame) + 2), steps_a_frame
