"""How fast a method is: from a user's file to another, and in getting a training batch of its `paper` config."""

from pathlib import Path

import numpy as np
from jsonargparse import ArgumentParser
from yaml import safe_load

from benchmarks.runner.distributed import one_thread
from benchmarks.speed.measuring import BatchSpeed, MethodSpeed, peak_mb, seconds_of, timed
from benchmarks.suites.lookup import find_suite
from datamodules.datamodule import TimbreData
from timbrekit.audio import Audio, read_audio, write_audio
from zoo.card import Card
from zoo.inference.pipeline import run_transfer
from zoo.inference.transcribe import transcribe
from zoo.loading import resolve_method
from zoo.registry import build_config, configs_of

_RATE = 44_100
_CONTENT, _REFERENCE = "content.wav", "reference.wav"
CONFIG = "paper"
_BATCHES = 3
# A crop costs the same from any number of cached tracks, and the full CREPE is slow on a CPU. So there is one of each.
_ONE_TRACK = {"tracks": 1, "soundfonts": ["timgm6mb"], "renderer": "midirenderer"}


def melodies(seconds: float) -> Audio:
    """The content clips of `quick-val` end to end, looped or cut to `seconds`, at 44.1 kHz."""
    joined = np.concatenate([case.content.load().at(_RATE) for case in find_suite("quick-val").cases])
    return Audio(np.resize(joined, round(seconds * _RATE)), _RATE)


def write_inputs(folder: Path, seconds: float) -> None:
    write_audio(folder / _CONTENT, melodies(seconds))
    write_audio(folder / _REFERENCE, find_suite("quick-val").cases[0].reference.load())


def measure_transfer(name: str, folder: Path) -> MethodSpeed:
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


def measure_batches(card: Card) -> BatchSpeed:
    """The median time of a training batch, with the config's crops, effects and cleaning."""
    config = safe_load(configs_of(card)[CONFIG].read_text(encoding="utf-8"))
    needs = build_config(configs_of(card)[CONFIG]).needs
    settings = config.get("data", {}) | {"num_workers": 0, "steps_per_epoch": _BATCHES + 1}
    settings["render"] = settings.get("render", {}) | _ONE_TRACK | {"seconds": settings.get("seconds", 2.0) + 1}
    if card.kind == "per-target":
        settings["instruments"] = "violin"
    parser = ArgumentParser()
    parser.add_class_arguments(TimbreData, "data")
    data = parser.instantiate_classes(parser.parse_object({"data": settings})).data.serve(needs)
    with one_thread():
        batches = iter(data.train_dataloader())
        seconds = seconds_of(lambda: next(batches), _BATCHES)
    return BatchSpeed(f"{card.name}/{CONFIG}", data.batch_size * data.seconds, seconds)
