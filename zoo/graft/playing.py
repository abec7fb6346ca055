"""Playing a whole clip's notes: their attacks and releases, and the unpitched sound between them."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import rfft
from scipy.ndimage import binary_dilation
from scipy.signal.windows import hann

from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.grafting import Controls, Grafter, blended
from zoo.graft.notes import FRAME_RATE, TrackedNote, at
from zoo.graft.partials import prolonged
from zoo.graft.synthesis import BAND_HZ, HOP, RATE, additive, shaped_noise
from zoo.graft.tracking import Tracked

_RELEASED_DB = 48
_DAMPING_DB = 0.3  # that a release loses in each frame at 1 kHz. It grows with the root of the frequency
_INAUDIBLE_DB = -90
_WINDOW = 1024
_UNPITCHED_GAIN = 0.25  # of power
_RINGING_FRAMES = 30  # after a note of a chord, which ends where it is let go, and not where it falls silent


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
