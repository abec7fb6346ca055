"""Playing a whole clip's notes: their attacks and releases, and the unpitched sound between them."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import rfft
from scipy.ndimage import binary_dilation
from scipy.signal.windows import hann

from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.grafting import Controls, Grafter
from zoo.graft.notes import TrackedNote
from zoo.graft.synthesis import BAND_HZ, HOP, RATE, additive, shaped_noise

_RELEASE_FRAMES, _RELEASED_DB = 12, 48
_INAUDIBLE_DB = -90
_WINDOW = 1024
_UNPITCHED_GAIN = 0.25  # of power


def play(notes: Sequence[TrackedNote], grafters: Sequence[Grafter], amount: float, unpitched: np.ndarray) -> np.ndarray:
    """The notes on one instrument, or `amount` of the way to a second, over noise of the density `unpitched`.

    `unpitched` is shaped (frames, bands), and the output has `HOP` samples for each of its frames.
    """
    tones = np.zeros((len(unpitched) + _RELEASE_FRAMES + 2) * HOP, np.float32)
    noise = np.pad(unpitched, ((1, _RELEASE_FRAMES + 1), (0, 0)))  # like `tones`, it starts a frame early
    for note, (controls, *other) in zip(
        notes, zip(*(one.controls(notes) for one in grafters), strict=True), strict=True
    ):
        pitch, amplitudes, density = _sounded(controls.towards(other[0], amount) if other else controls)
        tone = additive(midi_to_hz(pitch), amplitudes)
        tones[note.start * HOP :][: len(tone)] += tone
        noise[note.start :][: len(density)] += density
    return (tones + shaped_noise(noise))[HOP : (len(unpitched) + 1) * HOP]


def unpitched_density(samples: np.ndarray, notes: Sequence[TrackedNote]) -> np.ndarray:
    """The noise in the frames that no note is near, such as breaths and consonants, 6 dB down and with no partials."""
    pitched = np.zeros(1 + len(samples) // HOP, bool)
    for note in notes:
        pitched[note.start : note.end] = True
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


def _sounded(controls: Controls) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pitch, the harmonics' amplitudes and the noise's density, from a silent frame through the release."""
    length = len(controls.pitch)
    frames = np.r_[0, np.arange(length), np.full(_RELEASE_FRAMES, length - 1)]
    release = np.logspace(0, -_RELEASED_DB / 20, _RELEASE_FRAMES + 1)[1:-1]
    gains = 10 ** (controls.level_db[frames] / 20) * np.r_[0, np.ones(length), release, 0]
    audible = 1 + np.flatnonzero(np.r_[True, controls.harmonics_db[:, 1:].max(0) > _INAUDIBLE_DB])[-1]
    amplitudes = 2**0.5 * gains[:, None] * 10 ** (controls.harmonics_db[frames, :audible] / 20)
    pitch = np.r_[controls.pitch[0], controls.pitch, np.full(_RELEASE_FRAMES, np.median(controls.pitch[-12:]))]
    return pitch, amplitudes, gains[:, None] ** 2 * 10 ** (controls.noise_db[frames] / 10)
