"""A plain function as an entry, so that a system in any framework needs no LightningModule."""

import inspect
import uuid
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

import numpy as np
from torch import Tensor

from benchmarks.entries.base import Entry
from benchmarks.records.result import MethodStamp
from benchmarks.scoring.case_scorer import CaseScorer
from benchmarks.suites.case import Case, Suite
from timbrekit.audio import Audio, mix_down
from timbrekit.errors import UserError
from timbrekit.io.limits import RATES

Function = Callable[..., Any]
_MOST_CHANNELS = 8


class FunctionEntry(Entry):
    """Calls `function(content, reference, sample_rate)` with mono float32 arrays.

    The function also receives the case's `target` if it has a parameter of that name.
    """

    def __init__(self, name: str, function: Function) -> None:
        super().__init__(name)
        self.function, self._run = function, uuid.uuid4().hex
        try:
            signature = inspect.signature(function)
            self._takes_target = "target" in signature.parameters
            signature.bind(0, 0, 0, **({"target": None} if self._takes_target else {}))
        except (TypeError, ValueError) as error:
            raise UserError(
                f"the function of {name} must take (content, reference, sample_rate), and may take target: {error}."
            ) from error

    def stamp(self, suite: Suite) -> MethodStamp:
        return MethodStamp(self.name)

    def identity(self, case: Case) -> object:
        """A function can depend on anything, such as weights that it loads, so no stored output is reused."""
        return self._run

    def predict(self, scorer: CaseScorer) -> Audio:
        rate = scorer.content.sample_rate
        clips = (audio.at(rate).copy() for audio in (scorer.content, scorer.reference))  # it may write into them
        extra = {"target": scorer.case.target} if self._takes_target else {}
        return _as_audio(self.function(*clips, rate, **extra), rate)


def function_at(path: str) -> Function | None:
    """The function that a dotted path names, or None if it names a class or nothing callable."""
    try:
        found = resolve_name(path) if "." in path else None
    except (ImportError, AttributeError, ValueError):
        return None
    return found if callable(found) and not isinstance(found, type) else None


def _as_audio(output: Any, rate: int) -> Audio:
    if isinstance(output, Audio):
        output = output.samples, output.sample_rate
    if isinstance(output, tuple) and len(output) == 2 and np.isscalar(output[1]):
        output, rate = output[0], int(output[1])
    samples = np.squeeze(output.detach().float().cpu().numpy() if isinstance(output, Tensor) else np.asarray(output))
    if samples.dtype.kind not in "fi" or samples.ndim not in (1, 2) or rate not in RATES:
        raise UserError(f"the function returned {type(output).__name__}. Return samples, or (samples, sample_rate).")
    if samples.ndim == 1:
        return Audio(samples.astype(np.float32), rate)
    if min(samples.shape) > _MOST_CHANNELS:
        raise UserError(f"the function returned the shape {samples.shape}, which is not that of audio.")
    channels = (samples.T if len(samples) < samples.shape[1] else samples).astype(np.float32)
    return mix_down(channels, rate, "the function's output")
