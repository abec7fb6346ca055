"""Cases and suites. Audio is loaded only when it is needed."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Protocol, TypeVar

from datamodules.tracks import Parts
from timbrekit.audio import Audio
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
        """An identifier that all crops of one recording share."""

    @property
    def path(self) -> Path | None:
        """The user's file, which must never be overwritten."""

    def load(self) -> Audio: ...


@dataclass(frozen=True)
class Scores:
    """The musical scores of a case: each instrument's notes in the content, the reference and the ground truth."""

    content: Parts
    reference: Parts
    truth: Parts


@dataclass(frozen=True, eq=False)
class Case:
    """One test item: transfer `content` to the instrument of `reference`.

    Args:
        id: Name of the case, unique in its suite and safe as a file name.
        content: The music to transfer.
        reference: Other music on the target instrument.
        piece: Identifier of the content's piece, shared by contents that are the same music.
        target: Name of the reference's instrument, or None if it is not known.
        source: Name of the content's instrument, or None if it is not known.
        truth: The ground truth: the content's notes played on the target instrument. None if there is none.
        notes: The content's notes, or None if they are not known.
        polyphonic: Whether the content has several voices, or None if that is not known.
        flaw: Why every method must skip the case, if its own files are at fault. Otherwise None.
        scores: The musical scores of a re-orchestration case, for the piano-roll metrics. None for other cases.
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
        """Whether pitch is scored as polyphonic. If that is unknown, it is whenever the source can play chords."""
        if self.polyphonic is not None:
            return self.polyphonic
        player = find_instrument(self.source or "")
        return player is not None and player.chordal

    def skip_reason(self, targets: Collection[str] | None, polyphonic: bool) -> str | None:
        """Why a method must skip this case, or None. `targets` is None for a method that accepts any target."""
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
    """A versioned list of cases, in an order that interleaves the targets.

    `soundfont` is the hash of the SoundFont that rendered the cases, and `table` is the user's file that listed them.
    """

    name: str
    version: int
    cases: tuple[Case, ...]
    soundfont: str | None = None
    table: Path | None = None
    limit: int | None = None

    @property
    def chosen(self) -> tuple[Case, ...]:
        """The cases to run.

        The rest still serve as distractors and train the probe, so a case's metrics do not depend on `limit`.
        """
        return self.cases[: self.limit]

    @cached_property
    def identity(self) -> str:
        return digest(self.version, [case.identity for case in self.cases])

    @property
    def fingerprint(self) -> str:
        """A hash that is equal only for the same cases: a run of the first few cases has its own."""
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
