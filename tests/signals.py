"""Sounds whose properties are known on paper."""

import librosa
import numpy as np

from timbrekit.symbolic.notes import Note

RATE = 16_000


def tone(hz, seconds=1.0, rate=RATE, rolloff=None):
    """A sine of amplitude 0.1, or with `rolloff` harmonics up to 7 kHz that fall as 1 / k ** rolloff."""
    times = np.arange(round(seconds * rate)) / rate
    numbers = [1] if rolloff is None else range(1, int(min(7000, rate / 2) / hz) + 1)
    return sum(0.1 * np.sin(2 * np.pi * k * hz * times) / k ** (rolloff or 0) for k in numbers).astype(np.float32)


def tune(pitches, each=0.4, rate=RATE, rolloff=1.0):
    notes = [tone(440 * 2 ** ((pitch - 69) / 12), each, rate, rolloff) for pitch in pitches]
    ramp = np.minimum(np.arange(len(notes[0])) / (0.01 * rate), 1)
    return np.concatenate([note * ramp * ramp[::-1] for note in notes]).astype(np.float32)


def notes_of(pitches, each=0.4):
    return tuple(Note(index * each, (index + 1) * each, pitch) for index, pitch in enumerate(pitches))


def noise(seconds=1.0, seed=0):
    return (0.1 * np.random.default_rng(seed).standard_normal(round(seconds * RATE))).astype(np.float32)


def peak_hz(samples, rate=RATE):
    size = 8 * len(samples)
    return np.abs(np.fft.rfft(samples * np.hanning(len(samples)), size)).argmax() * rate / size


def librosa_chroma(samples):
    magnitudes = np.abs(librosa.stft(samples, pad_mode="reflect"))
    return librosa.feature.chroma_stft(S=magnitudes, sr=RATE, norm=2, tuning=0, ctroct=4, octwidth=1.5)


def decibels(ratio):
    return 20 * np.log10(ratio)
