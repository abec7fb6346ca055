"""What can be added to any output without making it a better transfer: hiss, rumble and a hall."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve

from benchmarks.entries import Entry, MethodEntry
from benchmarks.metrics.masking import noise_like, rumble_spectrum, steady_spectrum
from benchmarks.records.result import MethodStamp, Result
from benchmarks.reporting.tables import format_value
from benchmarks.scoring.case_scorer import CaseScorer
from benchmarks.suites.case import Case, Suite
from timbrekit.audio import Audio
from timbrekit.hashing import generator, source_digest
from timbrekit.io.tables import text_table
from timbrekit.level import at_working_level
from timbrekit.pitch import SAMPLE_RATE
from zoo.loading import resolve_method

# The content, the equalised content, the buzzer, and a method of each kind.
METHODS = ("copy-content", "eq-match", "sawtooth", "ddsp", "graft")
_RUMBLE_DB, _RUMBLE_HZ = -18.0, 70.0
_RT60 = 1.2  # seconds
_NOTE = "Each cell is the change in score when that is added to the method's output. None should be over 0.03."


def add_hiss(samples: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Add steady noise with the spectrum of the reference's own. Both are at 16 kHz and the working level."""
    return samples + noise_like(steady_spectrum(reference), len(samples), "hiss")


def add_rumble(samples: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return samples + noise_like(rumble_spectrum(_RUMBLE_DB, _RUMBLE_HZ), len(samples), "rumble")


def add_hall(samples: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Add reverberation that is as loud as the direct sound."""
    times = np.arange(round(_RT60 * SAMPLE_RATE)) / SAMPLE_RATE
    tail = generator("hall").standard_normal(len(times)) * 10 ** (-3 * times / _RT60)
    return at_working_level(samples + fftconvolve(samples, tail / np.linalg.norm(tail))[: len(samples)], SAMPLE_RATE)


ADDITIONS: dict[str, tuple[Callable[[np.ndarray, np.ndarray], np.ndarray], ...]] = {
    "hiss": (add_hiss,),
    "rumble": (add_rumble,),
    "hiss-rumble": (add_hiss, add_rumble),
    "hall": (add_hall,),
    "hall-hiss-rumble": (add_hall, add_hiss, add_rumble),
}


class _Once(MethodEntry):
    """A method whose last output is kept, so that its cheats share one run of it."""

    _last: tuple[CaseScorer, Audio] | None = None

    def predict(self, scorer: CaseScorer) -> Audio:
        if self._last is None or self._last[0] is not scorer:
            self._last = scorer, super().predict(scorer)
        return self._last[1]


class Cheat(Entry):
    """A method's output with one of the `ADDITIONS`."""

    def __init__(self, method: Entry, addition: str) -> None:
        super().__init__(f"{method.name}-with-{addition}")
        self.method, self.addition = method, addition

    def stamp(self, suite: Suite) -> MethodStamp:
        return MethodStamp(self.name)

    def skip_reason(self, case: Case) -> str | None:
        return self.method.skip_reason(case)

    def predict(self, scorer: CaseScorer) -> Audio:
        sounds = self.method.predict(scorer), scorer.reference
        samples, reference = (at_working_level(one.at(SAMPLE_RATE), SAMPLE_RATE) for one in sounds)
        for add in ADDITIONS[self.addition]:
            samples = add(samples, reference)
        return Audio(samples, SAMPLE_RATE)

    def identity(self, case: Case) -> object:
        return self.name, self.method.identity(case), source_digest(Path(__file__).parents[1])


def with_cheats(methods: Sequence[str]) -> Iterator[Entry]:
    """Each method, and then its output with each addition."""
    for name in methods:
        yield (method := _Once(resolve_method(name)))
        yield from (Cheat(method, addition) for addition in ADDITIONS)


def cheat_gains(results: Sequence[Result]) -> dict[str, dict[str, float]]:
    """For each method that has a score, how much each addition changes it."""
    scores = {one.method.name: score for one in results if (score := one.summary["score"].mean) is not None}
    return {
        name: {addition: scores[f"{name}-with-{addition}"] - score for addition in ADDITIONS}
        for name, score in scores.items()
        if all(f"{name}-with-{addition}" in scores for addition in ADDITIONS)
    }


def cheat_table(results: Sequence[Result]) -> str:
    scores = {one.method.name: one.summary["score"].mean for one in results}
    rows = [
        [name, format_value(scores[name]), *(f"{gain:+.3f}" for gain in gains.values())]
        for name, gains in cheat_gains(results).items()
    ]
    return f"{text_table([['method', 'score', *ADDITIONS], *rows])}\n\n{_NOTE}" if rows else ""
