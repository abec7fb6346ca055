"""How fast a method turns a user's file into another: reading, resampling, pitch tracking and writing included."""

from pathlib import Path

import numpy as np

from benchmarks.runner.distributed import one_thread
from benchmarks.speed.measuring import peak_mb, timed
from benchmarks.speed.report import MethodSpeed
from benchmarks.suites.lookup import find_suite
from timbrekit.audio import Audio, read_audio, write_audio
from zoo.inference.pipeline import run_transfer
from zoo.inference.transcribe import transcribe
from zoo.loading import resolve_method

_RATE = 44_100
_CONTENT, _REFERENCE = "content.wav", "reference.wav"


def melodies(seconds: float) -> Audio:
    """The content clips of `quick-val` end to end, looped or cut to `seconds`, at 44.1 kHz."""
    joined = np.concatenate([case.content.load().at(_RATE) for case in find_suite("quick-val").cases])
    return Audio(np.resize(joined, round(seconds * _RATE)), _RATE)


def write_inputs(folder: Path, seconds: float) -> None:
    write_audio(folder / _CONTENT, melodies(seconds))
    write_audio(folder / _REFERENCE, find_suite("quick-val").cases[0].reference.load())


def measure(name: str, folder: Path) -> MethodSpeed:
    """Time one run on the folder's inputs, after a warm-up on 1 s of audio. The memory is the calling process's."""
    spec = resolve_method(name)
    model, reference = spec.load(spec.targets[-1] if spec.targets else None), read_audio(folder / _REFERENCE)

    def transfer() -> float:
        output = run_transfer(model, read_audio(folder / _CONTENT), reference)
        write_audio(folder / "output.wav", output)
        return output.seconds

    with one_thread():
        run_transfer(model, Audio(reference.at(_RATE)[:_RATE], _RATE), reference)
        (taken, seconds), memory = timed(transfer), peak_mb()
        if not spec.card.transcribes:
            return MethodSpeed(name, seconds / taken, memory, network=spec.network)
        to_notes, _ = timed(lambda: transcribe(model, read_audio(folder / _CONTENT)))
    return MethodSpeed(name, seconds / taken, memory, seconds / to_notes, spec.network)
