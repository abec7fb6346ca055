"""Cases and suites. Sound is loaded only when it is asked for."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Protocol, TypeVar

from datamodules.tracks import Parts
from timbrekit.audio import Audio
from timbrekit.compat import with_former_names
from timbrekit.errors import UserError
from timbrekit.hashing import digest
from timbrekit.instruments import find_instrument
from timbrekit.symbolic.notes import Notes


class Sound(Protocol):
    @property
    def identity(self) -> str:
        """A hash that changes whenever the sound would."""

    @property
    def recording(self) -> str:
        """The same for all crops of one recording."""

    @property
    def path(self) -> Path | None:
        """The user's file, which must never be overwritten."""

    def load(self) -> Audio: ...


@dataclass(frozen=True)
class Scores:
    """Who plays what in each of a case's sounds."""

    content: Parts
    reference: Parts
    truth: Parts


@with_former_names
@dataclass(frozen=True, eq=False)
class Case:
    """One question: `content`, played on the instrument of `reference`.

    Args:
        id: Unique in its suite, and safe as a file name.
        content: The music.
        reference: Other music on the target instrument.
        piece: The same for contents that are the same music.
        target: The reference's instrument.
        source: The content's instrument.
        truth: The content's notes on the target.
        notes: Of the content.
        polyphonic: Whether the content has several voices, or None if that is not known.
        flaw: Why no method can enter the case, if its own files are at fault.
        scores: For a case of re-orchestration, on which rolls are scored too.
    """

    id: str
    content: Sound
    reference: Sound
    piece: str
    target: str | None = None
    source: str | None = None
    truth: Sound | None = None
    notes: Notes | None = None
    polyphonic: bool | None = None
    flaw: str | None = None
    scores: Scores | None = None

    @property
    def several_voices(self) -> bool:
        """How to score the pitch. Where it is not known, an instrument that can play chords is taken to."""
        if self.polyphonic is not None:
            return self.polyphonic
        player = find_instrument(self.source or "")
        return player is not None and player.chordal

    def skip_reason(self, targets: Collection[str] | None, polyphonic: bool) -> str | None:
        """Why a method cannot enter, if it cannot. Its `targets` are None if it takes any."""
        if targets is not None and self.scores is not None:
            return "only the reference says which instruments to play"
        if targets is not None and self.target not in targets:
            return f"it has no weights for {self.target}" if self.target else "the case names no target"
        return "it plays one voice at a time" if self.polyphonic and not polyphonic else None

    @property
    def sounds(self) -> list[Sound]:
        return [self.content, self.reference, *([self.truth] if self.truth else [])]

    @cached_property
    def identity(self) -> str:
        notes = [[round(float(value), 6) for value in (one.start, one.end, one.pitch)] for one in self.notes or ()]
        sounds = [sound.identity for sound in self.sounds]
        return digest(self.id, sounds, self.target, self.source, notes, self.several_voices, self.flaw is None)


@dataclass(frozen=True, eq=False)
class Suite:
    """`cases` stand in an order that mixes the targets.

    `soundfont` is the hash of the one that rendered them, and `table` the user's file that listed them.
    """

    name: str
    version: int
    cases: tuple[Case, ...]
    soundfont: str | None = None
    table: Path | None = None
    limit: int | None = None

    @property
    def chosen(self) -> tuple[Case, ...]:
        """The cases to run. The others still serve as distractors and for the probe, so a case's figures never move."""
        return self.cases[: self.limit]

    @cached_property
    def identity(self) -> str:
        return digest(self.version, [case.identity for case in self.cases])

    @property
    def fingerprint(self) -> str:
        """Equal only for the same questions: a run of the first few cases has its own."""
        return digest(self.identity, len(self.chosen))[:16]

    @property
    def paths(self) -> set[Path]:
        """The user's own files."""
        return set(filter(None, [self.table, *(sound.path for case in self.cases for sound in case.sounds)]))

    def first(self, limit: int | None) -> "Suite":
        if limit is not None and limit < 1:
            raise UserError(f"--limit is {limit}. Give 1 or more.")
        return replace(self, limit=limit)


class _Aimed(Protocol):
    @property
    def target(self) -> str | None: ...


_Case = TypeVar("_Case", bound=_Aimed)


def mix_targets(cases: Iterable[_Case]) -> tuple[_Case, ...]:
    """Each target's first case, then each one's second, and so on."""
    turns: dict[str | None, int] = {}

    def turn(case: _Case) -> int:
        turns[case.target] = turns.get(case.target, 0) + 1
        return turns[case.target]

    return tuple(sorted(cases, key=turn))
