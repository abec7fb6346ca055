"""The suites of real performances, paired from the clips that `real_clips.tsv` lists.

The cases follow from the two tables alone, so listing them reads no audio. Any change to the tables or to the pairing
is a new `VERSION`.
"""

import csv
from collections import Counter
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from benchmarks.suites.case import Case, Fetched, Suite, fetched_files
from benchmarks.suites.paired import Melody, paired_cases, source_notes
from benchmarks.suites.registry import REAL_PAIRED, VALIDATION, VERSION, split_named
from benchmarks.suites.rendered import SOLO_TARGETS
from timbrekit.downloads.catalogue import files_of, require
from timbrekit.hashing import seed_from
from timbrekit.instruments import instrument

_MELODIES_PER_TARGET = 24
_CASES_PER_INSTRUMENT = 8
_MOST_EXERCISES = 0.3  # of the contents. The clips that may not be hosted are the Philharmonia's chromatic exercises
_MELODY_EVERY = 4  # of the cases to an instrument that plays chords, one in four is a melody
# The cases of `real-paired` to each target, in the test and the validation split. They follow the recordings that there
# are, so that half go to the targets of `solo`, and under a third are one orchestra's exercises.
_PAIRED_CASES = {
    "violin": (27, 13),
    "saxophone": (24, 10),
    "cello": (20, 13),
    "trumpet": (13, 12),
    "clarinet": (34, 26),
    "voice": (13, 14),
    "flute": (7, 4),
    "horn": (8, 1),
    "bassoon": (4, 1),
    "viola": (6, 0),
    "oboe": (4, 1),
    "trombone": (4, 1),
    "double bass": (4, 0),
}


@dataclass(frozen=True, eq=False)
class RealClip:
    """A stretch of one performance. `span` is a melody's lowest and highest MIDI pitch, and None for chords."""

    sound: Fetched
    instrument: str
    split: str
    piece: str
    span: tuple[int, int] | None

    @property
    def polyphonic(self) -> bool:
        return self.span is None

    @property
    def player(self) -> str:
        return self.sound.file.labels["player"]

    @property
    def hostable(self) -> bool:
        return self.sound.file.repository.hostable

    def is_playable_on(self, target: str) -> bool:
        """Whether `target` can play the clip, if need be in another octave."""
        player = instrument(target)
        if self.span is None:
            return player.chordal
        low, high = self.span
        return player.low + (low - player.low) % 12 + high - low <= player.high


@cache
def real_clips() -> tuple[RealClip, ...]:
    """Every clip that a suite uses, of both splits."""
    files = {file.path: file for file in files_of("real")}
    with Path(__file__).with_name("real_clips.tsv").open(encoding="utf-8", newline="") as table:
        return tuple(
            RealClip(
                Fetched(file := files[row["path"]], float(row["start"]), float(row["seconds"])),
                file.labels["instrument"],
                file.labels["split"],
                row["piece"],
                None if row["polyphonic"] == "yes" else (int(row["low"]), int(row["high"])),
            )
            for row in csv.DictReader(table, delimiter="\t", quoting=csv.QUOTE_NONE)
        )


def real_suite(name: str) -> Suite:
    """A suite of real performances, or its validation split. Raises `UserError` if its files have not been fetched."""
    cases = real_cases(name)
    require(fetched_files(cases), f"the suite {name}")
    return Suite(name, VERSION, cases)


def real_cases(name: str) -> tuple[Case, ...]:
    split, plain = split_named(name), name.removesuffix(VALIDATION)
    clips = sorted((one for one in real_clips() if one.split == split), key=lambda one: seed_from(one.sound.identity))
    if plain == REAL_PAIRED:
        melodies = [Melody(one.sound, one.instrument, one.player, one.piece, one.span) for one in clips if one.span]
        counts = {target: count[split == "val"] for target, count in _PAIRED_CASES.items()}
        return paired_cases(melodies, counts, source_notes())
    used: Counter[RealClip] = Counter()  # `real-any` prefers the clips that `real` left over
    to_four = _pair([clip for clip in clips if not clip.polyphonic], [*SOLO_TARGETS] * _MELODIES_PER_TARGET, used)
    if plain == "real":
        return to_four
    return _pair(clips, sorted({clip.instrument for clip in clips}) * _CASES_PER_INSTRUMENT, used)


def _pair(clips: list[RealClip], targets: list[str], used: Counter[RealClip]) -> tuple[Case, ...]:
    """A case for each of `targets`, with the players taken in turn. No clip is a content twice."""
    references, contents = list[RealClip](), list[RealClip]()
    players, pairs = Counter[str](), Counter[tuple[str, str]]()

    def take(clip: RealClip, role: list[RealClip]) -> None:
        role.append(clip)
        used[clip] += 1
        players[clip.player] += 1

    def as_reference(clip: RealClip) -> tuple[int, ...]:
        """No clip serves a third time while another has not served twice."""
        return references.count(clip) // 2, players[clip.player], references.count(clip), used[clip]

    def as_content(reference: RealClip, clip: RealClip) -> tuple[int, ...]:
        """Lowest for a clip that leaves the case hostable, then a new pair of instruments, and then a rare player."""
        spent = sum(not one.hostable for one in contents) >= _MOST_EXERCISES * len(targets)
        barred = not clip.hostable and (reference.hostable or spent)
        return barred, pairs[clip.instrument, reference.instrument], players[clip.player], used[clip]

    for target in targets:
        take(min((clip for clip in clips if clip.instrument == target), key=as_reference), references)
    for number, (target, reference) in enumerate(zip(targets, references, strict=True)):
        chords = instrument(target).chordal and targets[: number + 1].count(target) % _MELODY_EVERY > 0
        fitting = [clip for clip in clips if clip.polyphonic == chords and _can_pair(clip, reference)]
        take(min((clip for clip in fitting if clip not in contents), key=partial(as_content, reference)), contents)
        pairs[contents[-1].instrument, target] += 1
    return tuple(map(_case, range(len(targets)), contents, references))


def _can_pair(content: RealClip, reference: RealClip) -> bool:
    differ = content.instrument != reference.instrument and content.piece != reference.piece
    return differ and content.is_playable_on(reference.instrument)


def _case(number: int, content: RealClip, reference: RealClip) -> Case:
    source, target = content.instrument, reference.instrument
    label = f"{number:03d}-{source}-to-{target}".replace(" ", "-")
    return Case(label, content.sound, reference.sound, content.piece, target, source, polyphonic=content.polyphonic)
