"""Recordings of single notes whose pitch, onset and level are known on paper, and a folder of them."""

import numpy as np

from timbrekit.audio import Audio, write_audio

RATE = 44_100


def recorded_note(pitch, seconds=1.2, level=0.1, rolloff=1.0, lead=0.1, vibrato=0.0, drift=0.0, decay=None, first=1.0):
    """A note after `lead` seconds of faint hiss. `vibrato` and `drift` are in semitones; `first` scales harmonic 1."""
    times = np.arange(round(seconds * RATE)) / RATE
    semitones = pitch - 69 + vibrato * np.sin(2 * np.pi * 5.5 * times) + drift * (times / seconds - 0.5)
    phase = 2 * np.pi * np.cumsum(440 * 2 ** (semitones / 12)) / RATE
    numbers = range(1, min(int(7000 / 440 / 2 ** ((pitch - 69) / 12)), 10) + 1)
    wave = sum((first if k == 1 else 1) * np.sin(k * phase) / k**rolloff for k in numbers)
    envelope = np.minimum(times / 0.02, 1) * np.minimum((seconds - times) / 0.05, 1)
    sound = level * wave / wave.std() * envelope * (np.exp(-times / decay) if decay else 1)
    padded = np.pad(sound, (round(lead * RATE), RATE // 10))
    return (padded + 1e-5 * np.random.default_rng(0).standard_normal(len(padded))).astype(np.float32)


def write_notes(folder):
    """A violin at two dynamics and a piano. Every file's name gives the wrong pitch, and every note is out of tune."""
    for number, pitch in enumerate(range(56, 94, 5)):
        for dynamic, level, rolloff in (("f", 0.02, 2.5), ("p", 0.2, 0.7)):  # the dynamics are misnamed too
            note = recorded_note(pitch + 0.35, level=level, rolloff=rolloff, lead=0.05 * number, drift=0.4)
            write_audio(folder / "Violin" / f"C{number}-{dynamic}.flac", Audio(note, RATE))
    for number, pitch in enumerate(range(30, 100, 7)):
        write_audio(folder / "piano" / f"A{number}.wav", Audio(recorded_note(pitch - 0.3, decay=0.5), RATE))
    return folder
