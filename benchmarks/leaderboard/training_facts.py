"""An entry's size, training and speed, from its result. Provenance is free in form, so any field may be missing."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from benchmarks.records.result import Result
from benchmarks.reporting.ranking import ORACLE
from checkpoints.weights import lineage

_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError)


@dataclass(frozen=True)
class Facts:
    """An entry's size, training and speed. A field is None, 0 or empty where the result does not say.

    Args:
        parameters: Number of values in the entry's largest file of weights.
        files: Number of distinct files of weights.
        data: Description of the training data.
        steps: Number of training steps, summed over the files and the weights that they were fine-tuned from.
        minutes: Training time in minutes, summed likewise.
        devices: The devices used for training.
        speed: Real-time factor: seconds of output per second of computing, loading included.
    """

    parameters: int | None = None
    files: int = 0
    data: str = ""
    steps: int | None = None
    minutes: float | None = None
    devices: str = ""
    speed: float | None = None


def facts_of(result: Result) -> Facts:
    found: dict[str, Any] = {}
    with suppress(*_MALFORMED):
        timing = result.provenance["timing"]
        if result.method.kind != ORACLE and not result.method.self_reported:  # those were only read from disk
            found["speed"] = float(timing["audio_seconds"] / timing["seconds"])
    with suppress(*_MALFORMED):
        files = list({file["sha256"]: file for file in result.provenance["weights"].values()}.values())
        with suppress(*_MALFORMED):
            found |= {"files": len(files), "parameters": max(int(file["parameters"]) for file in files)}
        recipes = [recipe for file in files for recipe in lineage(file["recipe"])]
        with suppress(*_MALFORMED):
            found["data"] = _data([recipe["data"] for recipe in recipes])
        found["steps"] = sum(int(recipe["steps"]) for recipe in recipes) or None
        found["minutes"] = sum(float(recipe["seconds"]) for recipe in recipes) / 60 or None
        found["devices"] = ", ".join(sorted({recipe["devices"] for recipe in recipes}))
    return Facts(**found)


def _data(sets: list[dict[str, Any]]) -> str:
    minutes = max(float(one["minutes"]) for one in sets)
    corpora = ", ".join(sorted({one["corpus"] for one in sets}))
    fonts = sorted({name for one in sets for name in one.get("soundfonts") or ()})
    rendered = f", rendered with {fonts[0] if len(fonts) == 1 else f'{len(fonts)} SoundFonts'}" if fonts else ""
    amount = f"up to {minutes:,.0f} min a file" if len(sets) > 1 else f"{minutes:,.0f} min"
    return f"{corpora}{rendered}: {amount}"
