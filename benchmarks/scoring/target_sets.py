"""The sets that `fad` and `kad` compare: for each target, an entry's outputs and the real clips of the suite."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from benchmarks.metrics.clip import Clip
from benchmarks.metrics.distributions import Embedded, SetDistances, set_distances
from benchmarks.metrics.embeddings import LONGEST_SECONDS, Embedding
from benchmarks.records.aggregation import NO_TARGET, Distances, EmbeddingStamp, TargetDistances
from benchmarks.scoring.case_scorer import rounded
from benchmarks.suites.case import Case, Sound
from timbrekit.errors import UserError
from timbrekit.io.cache import CacheError


def real_sounds(cases: Sequence[Case]) -> dict[str, dict[str, Sound]]:
    """Each target's distinct real clips, by identity.

    They are its ground truths. If a case lacks one, the references and the contents on that instrument count too.
    """
    found = {}
    for target in sorted({case.target or NO_TARGET for case in cases}):
        own = [case for case in cases if (case.target or NO_TARGET) == target]
        sounds = [case.truth for case in own if case.truth]
        if len(sounds) < len(own):
            sounds += [case.reference for case in own] + [case.content for case in cases if case.source == target]
        found[target] = {sound.identity: sound for sound in sounds}
    return found


def embed_real(sounds: Sequence[Sound], embedding: Embedding) -> dict[str, str]:
    """The `packed` samples of each sound that can be read, by identity."""
    found = {}
    for sound in sounds:
        try:
            audio = sound.load()
            clip = Clip(audio.samples[: LONGEST_SECONDS * audio.sample_rate], audio.sample_rate)
        except CacheError:
            raise
        except UserError:  # reported where its own case is skipped
            continue
        found[sound.identity] = packed(embedding(clip))
    return found


def packed(windows: np.ndarray) -> str:
    """An embedded clip as text, bit for bit, so that it passes through JSON between processes and between runs."""
    np.save(buffer := io.BytesIO(), windows)
    return base64.b64encode(buffer.getvalue()).decode()


class TargetSets:
    """Measures any entry's outputs against the real clips of some cases.

    Args:
        cases: The cases that were run.
        embedding: The model that embedded the clips.
        real: What `embed_real` gives for the `real_sounds` of the cases.
    """

    def __init__(self, cases: Sequence[Case], embedding: Embedding, real: Mapping[str, str]) -> None:
        self._cases, self._stamp = cases, EmbeddingStamp(embedding.name, embedding.sha256)
        self._real = {
            target: [Embedded(_unpacked(real[name]), frozenset({name})) for name in sounds if name in real]
            for target, sounds in real_sounds(cases).items()
        }

    def distances(self, outputs: Mapping[str, str]) -> Distances:
        """`outputs` has the `packed` samples of each entered case, by id. They are empty text if the case failed."""
        made: dict[str, list[Embedded]] = {}
        for case in self._cases:
            if case.id in outputs:
                own = made.setdefault(case.target or NO_TARGET, [])
                if outputs[case.id]:
                    own.append(Embedded(_unpacked(outputs[case.id]), frozenset(one.identity for one in case.sounds)))
        return Distances(self._stamp, {target: self._measure(target, made[target]) for target in sorted(made)})

    def _measure(self, target: str, outputs: Sequence[Embedded]) -> TargetDistances:
        found, floor = set_distances(outputs, self._real[target]), self._floors[target]
        values = {"fad": found.fad, "kad": found.kad, "fad_floor": floor.fad, "kad_floor": floor.kad}
        fields: dict[str, Any] = asdict(found) | {key: rounded(value) for key, value in values.items()}
        return TargetDistances(**fields)

    @cached_property
    def _floors(self) -> dict[str, SetDistances]:
        return {target: set_distances(real, real) for target, real in self._real.items()}


def _unpacked(text: str) -> np.ndarray:
    return np.load(io.BytesIO(base64.b64decode(text)))
