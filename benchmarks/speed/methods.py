"""How fast a method turns a user's file into another: reading, resampling, pitch tracking and writing included."""

from pathlib import Path

import numpy as np

from benchmarks.speed.figures import MethodSpeed
from benchmarks.speed.measuring import peak_mb, timed
from benchmarks.suites.finding import find_suite
from benchmarks.team import one_thread
from timbrekit.audio import Audio, read_audio, write_audio
from zoo.loading import set_up
from zoo.playing import play
from zoo.transcribing import transcribe

_RATE = 44_100
_CONTENT, _REFERENCE = "content.wav", "reference.wav"


def melodies(seconds: float) -> Audio:
    """The contents of `quick-val` end to end, at 44.1 kHz."""
    joined = np.concatenate([case.content.load().at(_RATE) for case in find_suite("quick-val").cases])
    return Audio(np.resize(joined, round(seconds * _RATE)), _RATE)


def write_inputs(folder: Path, seconds: float) -> None:
    write_audio(folder / _CONTENT, melodies(seconds))
    write_audio(folder / _REFERENCE, find_suite("quick-val").cases[0].reference.load())


def measure(name: str, folder: Path) -> MethodSpeed:
    """One run on the folder's inputs, after one on a second of sound. The memory is the calling process's."""
    setup = set_up(name)
    model, reference = setup.load(setup.targets[-1] if setup.targets else None), read_audio(folder / _REFERENCE)

    def transfer() -> float:
        output = play(model, read_audio(folder / _CONTENT), reference)
        write_audio(folder / "output.wav", output)
        return output.seconds

    with one_thread():
        play(model, Audio(reference.at(_RATE)[:_RATE], _RATE), reference)
        (taken, seconds), memory = timed(transfer), peak_mb()
        if not setup.card.transcribes:
            return MethodSpeed(name, seconds / taken, memory)
        to_notes, _ = timed(lambda: transcribe(model, read_audio(folder / _CONTENT)))
    return MethodSpeed(name, seconds / taken, memory, seconds / to_notes)
