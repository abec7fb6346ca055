"""`timbrezoo speed`: every measurement on one thread, and each of memory in a process of its own."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from benchmarks.runner.api import method_names
from benchmarks.runner.distributed import one_thread
from benchmarks.speed.measuring import Comparison, MethodSpeed, Speeds, alone
from benchmarks.speed.methods import CONFIG, measure_batches, measure_transfer, write_inputs
from timbrekit.errors import UserError
from timbrekit.progress import progress
from zoo.loading import resolve_method
from zoo.registry import configs_of

_LONGEST_SECONDS = 1800


def speed(
    methods: str | Sequence[str] = "all",
    seconds: float = 20.0,
    only: Literal["methods", "comparisons", "batches"] | None = None,
) -> Speeds:
    """Measure each method's speed, memory and training batches, and time our hot paths beside plain implementations.

    It takes some minutes. It starts processes, so a script must call it under `if __name__ == "__main__":`.

    Args:
        methods: Methods to time, as a list or separated by commas: names, dotted paths of classes, or `all` for every
            method that is ready to run. The comparison of scoring uses these methods' outputs.
        seconds: Length of the audio that each method transfers, in seconds, from 1 to 1800.
        only: Which measurements to make: `methods` for the methods' speed and memory, `comparisons` for the hot paths,
            `batches` for the training batches of the methods' `paper` configs, or None for all three.

    Returns:
        The measurements. `methods` has each method's real-time factor (seconds of audio per second of computing, so
        higher is faster) and peak memory in MB. `comparisons` has each hot path's time in seconds beside the plain
        implementation's. `batches` has the seconds that one worker takes for a batch. A list that `only` leaves out is
        empty. `tables()` formats them as text.
    """
    if not 1 <= seconds <= _LONGEST_SECONDS:
        raise UserError(f"--seconds is {seconds:g}. Give a length from 1 to {_LONGEST_SECONDS}.")
    if not (names := method_names(methods)):
        raise UserError("--methods names nothing. Name some, or leave it out.")
    cards = [resolve_method(name).card for name in names]  # a wrong name is refused before the minutes of work
    trained = {card.name: card for card in cards if card.is_trained and CONFIG in configs_of(card)}
    return Speeds(
        seconds,
        _methods(names, seconds) if only in (None, "methods") else [],
        alone(_comparisons, names) if only in (None, "comparisons") else [],
        [measure_batches(card) for card in trained.values()] if only in (None, "batches") else [],
    )


def _methods(names: Sequence[str], seconds: float) -> list[MethodSpeed]:
    with TemporaryDirectory() as folder:
        write_inputs(Path(folder), seconds)
        return [alone(measure_transfer, name, Path(folder)) for name in progress(names, "timing", "method")]


def _comparisons(names: Sequence[str]) -> list[Comparison]:
    from benchmarks.speed import scoring, sound  # they import librosa, which would count in each method's memory

    with one_thread():
        return [*sound.comparisons(), *scoring.comparisons(names)]
