"""What each case borrows from the rest of its suite."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from benchmarks.judges import shipped
from benchmarks.judges.probe import Example, Probe
from benchmarks.metrics.clip import Clip
from benchmarks.scoring.case_scorer import Context
from benchmarks.suites.case import Case, Sound, Suite
from timbrekit.errors import UserError
from timbrekit.hashing import seed_from
from timbrekit.io.cache import CacheError

OTHER_PIECES = 9
_SECONDS = 31  # kept of each borrowed clip: `amt_piece` reads no more, and the probe needs no more
_PROBE_RECORDINGS = 40  # the most recordings of each instrument that the probe is trained on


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
