"""A formant singer. General MIDI has only choirs, which sound nothing like one person singing words."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import ShortTimeFFT
from scipy.signal.windows import hann

from timbrekit.audio import fit_length, resample
from timbrekit.rendering.expression import wander
from timbrekit.symbolic.midi import CONTROL_RATE, Part
from timbrekit.symbolic.notes import midi_to_hz

_RATE = 16_000
_HOP = _RATE // CONTROL_RATE
# Typical first three formants of a man's vowels, in Hz: heed, hid, head, had, hod, hawed, hood, who'd, hud, heard.
_VOWELS = np.array(
    [
        [270, 2290, 3010],
        [390, 1990, 2550],
        [530, 1840, 2480],
        [660, 1720, 2410],
        [730, 1090, 2440],
        [570, 840, 2410],
        [440, 1020, 2240],
        [300, 870, 2240],
        [640, 1190, 2390],
        [490, 1350, 1690],
    ],
    dtype=np.float64,
)
_HUM = np.array([250.0, 1300, 2500])  # where the formants go for m, n and l


@dataclass(frozen=True, eq=False)
class Singing:
    """`seconds` of a one-voice part, sung on random syllables by a singer drawn from `seed`."""

    part: Part
    seconds: float
    seed: int

    @property
    def identity(self) -> object:
        return "singing", 1, self.part.identity, self.seconds, self.seed

    @property
    def played(self) -> tuple[()]:
        """The SoundFonts and programs that it is rendered with: none."""
        return ()

    def load(self, sample_rate: int) -> np.ndarray:
        rng = np.random.default_rng(self.seed)
        frames = int(self.seconds * CONTROL_RATE) + 1
        f0_hz, level = _melody(self.part, frames, rng)
        formants, voicing, hiss = _syllables(self.part, frames, rng)
        formants *= np.interp(np.median(f0_hz), [130, 330], [1.0, 1.18]) * rng.uniform(0.94, 1.06)  # shorter throats
        formants[:, 0] = np.maximum(formants[:, 0], 1.05 * f0_hz)  # singers open the jaw on high notes
        throat = _Throat(formants, rng.uniform(0.9, 2.2), rng.uniform(0.7, 1.6))
        sound = _harmonics(f0_hz, level * voicing, throat, rng) + _breath(level, hiss, throat, rng)
        sound = resample(0.3 * sound / max(np.abs(sound).max(), 1e-9), _RATE, sample_rate)
        return fit_length(sound, round(self.seconds * sample_rate))


@dataclass(frozen=True, eq=False)
class _Throat:
    formants: np.ndarray  # (frames, 6) in Hz
    damping: float
    tilt: float  # of the glottal source, in units of 6 dB an octave

    def response(self, hz: np.ndarray) -> np.ndarray:
        """The gain at (frames, frequencies): resonances in series."""
        gain = 1 + (hz / 3500) ** 4  # stands in for the resonances above the sixth
        for centre in self.formants.T[:, :, None]:
            width = self.damping * (60 + 0.035 * centre)
            gain = gain * centre**2 / np.hypot(centre**2 - hz**2, width * hz)
        return gain


def _melody(part: Part, frames: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    pitch, level = np.full(frames, float(part.notes[0].pitch)), np.zeros(frames)
    for note in sorted(part.notes):
        start = round(note.start * CONTROL_RATE)
        pitch[start:] = note.pitch
        level[start : round(note.end * CONTROL_RATE)] = note.velocity / 127
    pitch = gaussian_filter1d(pitch + fit_length(part.bend, frames), rng.uniform(1, 3))
    level *= fit_length(part.swell, frames) if len(part.swell) else 1
    return midi_to_hz(pitch + rng.uniform(0.02, 0.08) * wander(frames, 1, rng)), gaussian_filter1d(level, 2.5)


def _syllables(part: Part, frames: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each frame: the formants, the amount of voicing, and the amount of fricative noise."""
    formants = np.tile(rng.choice(_VOWELS), (frames, 1))
    voicing, hiss, wordy = np.ones(frames), np.zeros(frames), rng.uniform(0.3, 1)
    for note in sorted(part.notes):
        if rng.random() > wordy:
            continue
        start, end = round(note.start * CONTROL_RATE), round(note.end * CONTROL_RATE)
        formants[start:] = rng.choice(_VOWELS)
        formants[int(rng.integers(start, 2 * end - start + 1)) :] = rng.choice(_VOWELS)  # now and then a diphthong
        consonant, kind = slice(max(start - 3, 0), start + int(rng.integers(2, 8))), rng.random()
        if kind < 0.35:
            formants[consonant], voicing[consonant] = _HUM, 0.5
        elif kind < 0.65:
            voicing[consonant], hiss[consonant] = 0.0, rng.random() ** 2
    upper = np.tile(np.array([3400.0, 4300, 5400]) * rng.uniform(0.93, 1.07, 3), (frames, 1))
    formants = gaussian_filter1d(np.hstack([formants, upper]), rng.uniform(2, 6), axis=0)
    formants *= 1 + 0.025 * np.stack([wander(frames, 10, rng) for _ in range(6)], axis=1)
    return formants, gaussian_filter1d(voicing, 1.2), gaussian_filter1d(hiss, 1.0)


def _harmonics(f0_hz: np.ndarray, level: np.ndarray, throat: _Throat, rng: np.random.Generator) -> np.ndarray:
    numbers = np.arange(1, int(_RATE / 2 / f0_hz.min()) + 1)
    hz = f0_hz[:, None] * numbers
    softer = 0.4 * (1 - level / max(level.max(), 1e-9))  # a quiet voice is duller
    gains = throat.response(hz) * numbers ** -(throat.tilt + softer[:, None]) * (hz < 0.49 * _RATE)
    gains[:, 0] *= rng.uniform(1, 2.5)
    gains *= (level / np.linalg.norm(gains, axis=1))[:, None]
    frames = np.arange(len(f0_hz))
    times = np.arange(len(f0_hz) * _HOP) / _HOP
    cycles = np.cumsum(np.interp(times, frames, f0_hz)) / _RATE
    sound = np.zeros(len(times))
    for number, gain in zip(numbers, gains.T, strict=True):
        sound += np.interp(times, frames, gain) * np.sin((2 * np.pi * (number * cycles % 1)).astype(np.float32))
    return sound


def _breath(level: np.ndarray, hiss: np.ndarray, throat: _Throat, rng: np.random.Generator) -> np.ndarray:
    transform = ShortTimeFFT(hann(2 * _HOP, sym=False), _HOP, _RATE)
    noise = transform.stft(rng.standard_normal(len(level) * _HOP))
    breath = throat.response(transform.f[None, :]) * np.minimum(transform.f / 1500, 1)
    breath *= 10 ** rng.uniform(-2.3, -1.1) / np.sqrt(np.mean(breath**2, axis=1, keepdims=True))
    sibilant = 0.4 / (1 + (rng.uniform(2500, 5500) / (transform.f + 1)) ** 6)
    shape = level[:, None] * (breath + hiss[:, None] * sibilant)
    noise *= np.pad(shape, ((0, noise.shape[1] - len(level)), (0, 0))).T
    return transform.istft(noise, k1=len(level) * _HOP)
