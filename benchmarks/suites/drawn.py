"""Suites drawn by seed from recordings: pairing contents with references, and finding the stretches that sound."""

import logging
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from benchmarks.suites import registry
from benchmarks.suites.case import Case, Sound
from benchmarks.suites.sounds import Recorded
from timbrekit.audio import read_audio
from timbrekit.errors import UserError
from timbrekit.level import is_silent, most_sounding_start, rms
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.symbolic.notes import Notes

log = logging.getLogger(__name__)
Item = TypeVar("Item")

VERSION = registry.VERSION
MOST_CASES = 96
SECONDS = 8.0


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A stretch of one instrument, which can be a content or a reference."""

    sound: Sound
    instrument: str
    piece: str
    notes: Notes | None = None
    polyphonic: bool | None = None


def gather(
    items: Mapping[str, Sequence[Item]], excerpts_of: Callable[[Item], Iterable[Excerpt]], rng: np.random.Generator
) -> list[Excerpt]:
    """Excerpts of each instrument's items in random order, until it has enough. A bad item is named and left out."""
    enough, found = max(2, -(-2 * MOST_CASES // max(len(items), 1))), []
    for name in sorted(items):
        own: list[Excerpt] = []
        for index in rng.permutation(len(items[name])):
            try:
                own += excerpts_of(items[name][index])
            except UserError as error:
                log.warning("%s It is left out of the suite.", error)
            if len(own) >= enough:
                break
        found += own
    return found


def sounding_crops(path: Path, most: int = 1) -> list[Recorded]:
    """Up to `most` crops, one from each equal section of the file: the one with the fewest rests, unless faint."""
    samples, length = read_audio(path).at(SAMPLE_RATE), round(SECONDS * SAMPLE_RATE)
    if is_silent(samples):
        raise UserError(f"{path} is silent.")
    sections = max(1, min(most, len(samples) // length))
    size = len(samples) // sections
    starts = [
        first + most_sounding_start(samples[first : first + size], length) for first in range(0, sections * size, size)
    ]
    levels = [rms(samples[start : start + length]) for start in starts]
    sounding = (start for start, level in zip(starts, levels, strict=True) if level >= 0.2 * max(levels))
    return [Recorded(path, start / SAMPLE_RATE, SECONDS) for start in sounding]


def draw_cases(
    excerpts: Sequence[Excerpt],
    rng: np.random.Generator,
    fits: Callable[[Excerpt, str], bool] = lambda content, target: True,
) -> tuple[Case, ...]:
    """A case for each excerpt, up to `MOST_CASES`, with each instrument the target equally often.

    No content comes twice before all that fit have come once. A reference is of another piece wherever there is one.
    """
    references: dict[str, list[Excerpt]] = {}
    for excerpt in excerpts:
        references.setdefault(excerpt.instrument, []).append(excerpt)

    def suits(content: Excerpt, target: str) -> bool:
        return content.instrument != target and fits(content, target)

    targets = [name for name in references if any(suits(content, name) for content in excerpts)]
    waiting: list[Excerpt] = []
    cases = []
    for number in range(min(len(excerpts), MOST_CASES) if targets else 0):
        turn, place = divmod(number, len(targets))
        target = targets[place]
        if not any(suits(content, target) for content in waiting):
            waiting += [excerpts[index] for index in rng.permutation(len(excerpts))]
        content = waiting.pop(next(index for index, one in enumerate(waiting) if suits(one, target)))
        others = [one for one in references[target] if one.piece != content.piece] or references[target]
        label = re.sub(r"[^\w]+", "-", f"{number:03d}-{content.instrument[:24]}-to-{target[:24]}").strip("-")
        sounds = content.sound, others[turn % len(others)].sound
        cases.append(
            Case(label, *sounds, content.piece, target, content.instrument, None, content.notes, content.polyphonic)
        )
    return tuple(cases)
