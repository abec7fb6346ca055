"""Scoring outputs against one case. Its inputs are analysed once, however many outputs are scored."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import import_module
from typing import Any

import numpy as np

from benchmarks.judges import shipped
from benchmarks.judges.shipped import Example, Probe
from benchmarks.metrics import functional as metrics
from benchmarks.metrics.clip import ORDINARY_OFFSET, Clip
from benchmarks.metrics.embeddings import Embedding
from benchmarks.metrics.registry import PER_CASE, REGISTRY, Metric, MetricValues
from benchmarks.metrics.timing import LONGEST_LAG_MS, NOTICEABLE_LAG_MS, steady_latency, without_latency
from benchmarks.records.row import Landmarks
from benchmarks.records.score import score_components
from benchmarks.suites.case import Case, Sound, Suite
from timbrekit.audio import Audio, as_written, fit_length
from timbrekit.errors import UserError
from timbrekit.hashing import digest, seed_from
from timbrekit.io.cache import CacheError
from timbrekit.level import is_silent, match_level, without_offset
from zoo.inference.pipeline import run_transfer
from zoo.loading import resolve_method
from zoo.method import Method

LENGTH_TOLERANCE = 0.25  # seconds
LONGEST_SECONDS = 600
OTHER_PIECES = 9
_SECONDS = 31  # kept of each borrowed clip: `amt_piece` reads no more, and the probe needs no more
_PROBE_RECORDINGS = 40  # the most recordings of each instrument that the probe is trained on
log = logging.getLogger(__name__)


class SilentOutput(UserError):
    """The output is silent although the content is not."""


@dataclass(frozen=True)
class Context:
    """What a case borrows from the rest of its suite: other pieces for `amt_piece`, and a probe if one is needed."""

    other_pieces: Sequence[Clip] = field(default_factory=tuple)
    probe: Probe | None = None


class CaseScorer:
    """Loads a case's audio and scores outputs against it. Raises `UserError` if the case's own files are at fault."""

    def __init__(self, case: Case, context: Callable[[Case], Context] = lambda case: Context()) -> None:
        if case.flaw:
            raise UserError(case.flaw)
        self.case, self._find_context = case, context
        self._clips: dict[str, Clip] = {}
        self.content, self.reference, *truth = sounds = [sound.load() for sound in case.sounds]
        for role, sound, audio in zip(("content", "reference", "truth"), case.sounds, sounds, strict=False):
            if is_silent(audio.samples):
                raise UserError(f"{sound.path or role} is silent, so it cannot be a case's {role}.")
            if audio.seconds > LONGEST_SECONDS:
                raise UserError(
                    f"{sound.path or role} is past the limit of {LONGEST_SECONDS // 60} minutes for scoring. Cut it."
                )
        self.truth = self.normalize(truth[0], "the ground truth") if truth else None

    def run(self, method: Method) -> Audio:
        """Run `method` on the case.

        With a ground truth, the output must stay in the content's octave. Without one, the method may shift the octave,
        as it does for a user.
        """
        return run_transfer(method, self.content, self.reference, 0 if self.truth else "auto")

    def check(self, output: Audio, name: str = "the output", tail_seconds: float = 0.0) -> None:
        """Raise `UserError` unless the output is finite, mono and about as long as the content, plus any of a tail."""
        if output.samples.ndim != 1 or not np.isfinite(output.samples).all():
            raise UserError(f"{name} is not finite mono audio.")
        excess = output.seconds - self.content.seconds
        if max(-excess, excess - tail_seconds) > LENGTH_TOLERANCE + 1e-9:
            raise UserError(
                f"{name} lasts {output.seconds:.2f} s and the content {self.content.seconds:.2f} s; "
                f"they may differ by {LENGTH_TOLERANCE} s at most."
            )

    def normalize(self, output: Audio, name: str = "the output") -> Audio:
        """The output at the content's length and level, exactly as it will be stored.

        Raises `UserError` if the output is unusable, which fails the case.
        """
        self.check(output, name)
        length = max(1, round(self.content.seconds * output.sample_rate))
        samples = fit_length(without_offset(output.samples, ORDINARY_OFFSET), length)  # else padding makes a step
        if is_silent(samples):
            raise SilentOutput(f"{name} is silent, but the content is not.")
        return Audio(as_written(match_level(samples, self.content.samples)), output.sample_rate)

    def metrics(self, output: Audio, keys: Sequence[str] = PER_CASE) -> MetricValues:
        """The metrics of an output that `normalize` returned."""
        clip = self._output_clip(output)
        return {key: rounded(self._value(REGISTRY[key], clip)) for key in keys}

    @cached_property
    def inputs(self) -> dict[str, Any]:
        """All that a metric may ask for beside the output, with None for what the case lacks."""
        (content, reference, truth), case = self._input_clips, self.case
        notes = case.notes or None
        return {
            "content": content,
            "reference": reference,
            "truth": truth,
            "lone_content": None if truth else content,
            "lone_reference": None if truth else reference,
            "notes": notes,
            "melody": None if case.several_voices else notes or content,
            "target": case.target or "",
            "other_pieces": self._context.other_pieces,
            "probe": self._context.probe,
            "any_octave": truth is None,
        }

    def _value(self, metric: Metric, output: Clip) -> float | None:
        choices = ([self.inputs[name] for name in names.split(" or ")] for names in metric.inputs)
        inputs = [next((one for one in some if one is not None), None) for some in choices]
        if any(one is None for one in inputs):
            return None
        function = getattr(import_module(f"benchmarks.metrics.{metric.module}"), metric.key)
        return function(output, *inputs, **{name: self.inputs[name] for name in metric.options})

    def embed(self, output: Audio, embedding: Embedding) -> np.ndarray:
        """The samples for `fad` and `kad` of an output that `normalize` returned."""
        return embedding(self._output_clip(output))

    @cached_property
    def landmarks(self) -> Landmarks:
        """For each score component, the metric values that map to 0 and to 1 on this case."""
        keys = score_components(self.case.several_voices, self.truth is not None)[0]
        return self._between(self._stored_style, self.truth or self.stored_content, keys) | self.timbre_landmarks

    @cached_property
    def timbre_landmarks(self) -> Landmarks:
        keys = score_components(self.case.several_voices, self.truth is not None)[1]
        return self._between(self.stored_content, self.truth or self._stored_style, keys)

    def _between(self, zero: Audio, one: Audio, keys: Sequence[str]) -> Landmarks:
        ends = self.metrics(zero, keys), self.metrics(one, keys)
        return {key: [end[key] for end in ends] for key in keys}

    def heard_as(self, output: Audio) -> str | None:
        return metrics.heard_as(self._output_clip(output))

    @cached_property
    def _context(self) -> Context:
        return self._find_context(self.case)

    @cached_property
    def stored_content(self) -> Audio:
        """The output of `copy-content`, bit for bit, so that this baseline lands exactly on its `landmarks`."""
        return self.normalize(self.run(_copier("copy-content")))

    @cached_property
    def _stored_style(self) -> Audio:
        copied = self.run(_copier("copy-style"))
        return copied if is_silent(copied.samples) else self.normalize(copied)

    @cached_property
    def _input_clips(self) -> tuple[Clip, Clip, Clip | None]:
        content = self._clip(self.stored_content)
        return content, self._clip(self.reference), self._clip(self.truth).fitted_to(content) if self.truth else None

    def _output_clip(self, output: Audio) -> Clip:
        return self._clip(output).fitted_to(self._input_clips[0])

    def _clip(self, audio: Audio) -> Clip:
        key = digest(audio.samples, audio.sample_rate)
        if key not in self._clips:
            self._clips[key] = Clip(audio.samples, audio.sample_rate)
        return self._clips[key]


@cache
def _copier(name: str) -> Method:
    return resolve_method(name).load()


def rounded(value: float | None) -> float | None:
    """Round to six significant digits: more than any metric's precision, and it keeps result files small."""
    return None if value is None else float(f"{value:.6g}")


# What each case borrows from the rest of its suite.


class Contexts:
    """A callable that returns a case's `Context`. Each borrowed clip is analysed once for the whole suite."""

    def __init__(self, suite: Suite) -> None:
        self._cases = sorted(suite.cases, key=lambda case: case.id)  # the order of a table's rows does not matter
        self._clips: dict[str, Clip | None] = {}

    def __call__(self, case: Case) -> Context:
        known = case.target is None or case.target in shipped.classifier().classes
        return Context(self._other_pieces(case), None if known else self._probe(case))

    def _other_pieces(self, case: Case) -> list[Clip]:
        """The contents of the next nine pieces in the suite, or none if it has too few."""
        place = self._cases.index(case)
        found: dict[str, Clip] = {}
        for other in self._cases[place + 1 :] + self._cases[:place]:
            if other.piece != case.piece and other.piece not in found and (clip := self._clip(other.content)):
                found[other.piece] = clip
                if len(found) == OTHER_PIECES:
                    return list(found.values())
        return []

    def _probe(self, case: Case) -> Probe | None:
        """A probe trained on the suite's recordings except the case's own, since the output may be a copy of those."""
        own = {sound.recording for sound in case.sounds}
        examples = [example for recording, example in self._examples if recording not in own]
        instruments = {example.instrument for example in examples}
        enough = sum(len(example.frames) for example in examples) > len(instruments) > 1
        return Probe(examples) if enough and case.target in instruments else None

    @cached_property
    def _examples(self) -> list[tuple[str, Example]]:
        named: dict[str, dict[str, Sound]] = {}
        for instrument, sound in self._named_sounds():
            named.setdefault(instrument, {})[sound.identity] = sound
        examples = []
        for instrument, sounds in named.items():
            for identity in sorted(sounds, key=seed_from)[:_PROBE_RECORDINGS]:
                clip = self._clip(sounds[identity])
                if clip and np.count_nonzero(clip.judged_frames) > 1:
                    examples.append(
                        (sounds[identity].recording, Example(instrument, clip.embedding[clip.judged_frames]))
                    )
        return examples

    def _named_sounds(self) -> Iterator[tuple[str, Sound]]:
        for case in self._cases:
            for instrument, sound in ((case.source, case.content), (case.target, case.reference)):
                if instrument:
                    yield instrument, sound

    def _clip(self, sound: Sound) -> Clip | None:
        if sound.identity not in self._clips:
            try:
                audio = sound.load()
                clip = Clip(audio.samples[: _SECONDS * audio.sample_rate], audio.sample_rate)
                self._clips[sound.identity] = None if clip.is_silent else clip
            except CacheError:
                raise
            except UserError:  # reported where its own case is skipped
                self._clips[sound.identity] = None
        return self._clips[sound.identity]


# Measuring an output's lag before it is cut to length, and taking a latency out of it.


def lag_of(output: Audio, scorer: CaseScorer, name: str = "the output") -> float | None:
    """The `lag_ms` of an output as the system gave it, which may run on by as much as any latency."""
    scorer.check(output, name, LONGEST_LAG_MS / 1000)
    cut = without_latency(output, 0, scorer.content.seconds)
    return scorer.metrics(scorer.normalize(cut, name), ["lag_ms"])["lag_ms"]


def aligned(output: Audio, latency_ms: float, scorer: CaseScorer, name: str = "the output") -> Audio:
    """The output without a latency, ready for `normalize`. It may be longer than usual by that latency."""
    scorer.check(output, name, max(latency_ms, 0) / 1000)
    return without_latency(output, latency_ms, scorer.content.seconds) if latency_ms else output


def latency_to_remove(name: str, lags: Iterable[float | None], warn: bool = True) -> float:
    """The steady latency in milliseconds of the system with these lags, or 0 if it has none."""
    latency = steady_latency(lags)
    if latency is None and warn:
        log.warning("%s has no steady lag, so --align moves nothing.", name)
    return latency or 0.0


def warn_of_latency(name: str, lags: Iterable[float | None]) -> None:
    latency = steady_latency(lags) or 0.0
    if abs(latency) > NOTICEABLE_LAG_MS:
        way = "late" if latency > 0 else "early"
        log.warning("%s is %.0f ms %s, which lowers its score. --align takes that out.", name, abs(latency), way)
