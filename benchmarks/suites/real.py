"""The suites of real performances, paired from the clips that `real_clips.tsv` lists.

The cases follow from the two tables alone, so listing them reads no audio. Any change to the tables or to the pairing
is a new `VERSION`.
"""

import csv
from collections import Counter
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from benchmarks.suites.case import Case, Fetched, Suite, fetched_sounds
from benchmarks.suites.registry import VALIDATION, VERSION, split_named
from benchmarks.suites.rendered import SOLO_TARGETS
from datamodules.tracks import Split
from timbrekit.downloads.catalogue import files_of, require
from timbrekit.hashing import seed_from
from timbrekit.instruments import instrument

_MELODIES_PER_TARGET = 24
_CASES_PER_INSTRUMENT = 8
_FEWEST_TURNS = 4  # each instrument is the source this often, if it has the clips, even if they are references too
_MELODY_EVERY = 4  # of the cases to an instrument that plays chords, one in four is a melody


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
    """`real`, `real-any` or the validation split of either. Raises `UserError` if its files have not been fetched."""
    cases = real_cases(name)
    require({sound.file for case in cases for sound in fetched_sounds(case).values()}, f"the suite {name}")
    return Suite(name, VERSION, cases)


def real_cases(name: str) -> tuple[Case, ...]:
    return _both_suites(split_named(name))[name.removesuffix(VALIDATION) == "real-any"]


def _both_suites(split: Split) -> tuple[tuple[Case, ...], tuple[Case, ...]]:
    """`real` and `real-any`. The second prefers the clips that the first left over."""
    clips = sorted(
        (clip for clip in real_clips() if clip.split == split), key=lambda clip: seed_from(clip.sound.identity)
    )
    used: Counter[RealClip] = Counter()
    melodies = _pair([clip for clip in clips if not clip.polyphonic], [*SOLO_TARGETS] * _MELODIES_PER_TARGET, used)
    return melodies, _pair(clips, sorted({clip.instrument for clip in clips}) * _CASES_PER_INSTRUMENT, used)


def _pair(clips: list[RealClip], targets: list[str], used: Counter[RealClip]) -> tuple[Case, ...]:
    """A case for each of `targets`. No clip is a content twice, nor a reference twice while another is left."""
    references, contents = list[RealClip](), list[RealClip]()
    recordings, sources, pairs = Counter[str](), Counter[str](), Counter[tuple[str, str]]()

    def take(clip: RealClip, role: list[RealClip]) -> None:
        role.append(clip)
        used[clip] += 1
        recordings[clip.sound.recording] += 1

    def as_reference(clip: RealClip) -> tuple[int, ...]:
        return references.count(clip), used[clip], recordings[clip.sound.recording]

    def as_content(reference: RealClip, clip: RealClip) -> tuple[int, ...]:
        """Lowest for a new pair of instruments, then a rare source, an unused clip, and the reference's own terms.

        The last keeps clips that may be hosted together, so that a public site has whole cases to play.
        """
        turns, alike = sources[clip.instrument], clip.hostable == reference.hostable
        variety = pairs[clip.instrument, reference.instrument], turns >= _FEWEST_TURNS, used[clip]
        return *variety, not alike, turns, recordings[clip.sound.recording]

    for target in targets:
        take(min((clip for clip in clips if clip.instrument == target), key=as_reference), references)
    for number, (target, reference) in enumerate(zip(targets, references, strict=True)):
        chords = instrument(target).chordal and targets[: number + 1].count(target) % _MELODY_EVERY > 0
        fitting = [clip for clip in clips if clip.polyphonic == chords and _can_pair(clip, reference)]
        take(min((clip for clip in fitting if clip not in contents), key=partial(as_content, reference)), contents)
        sources[contents[-1].instrument] += 1
        pairs[contents[-1].instrument, target] += 1
    return tuple(map(_case, range(len(targets)), contents, references))


def _can_pair(content: RealClip, reference: RealClip) -> bool:
    differ = content.instrument != reference.instrument and content.piece != reference.piece
    return differ and content.is_playable_on(reference.instrument)


def _case(number: int, content: RealClip, reference: RealClip) -> Case:
    source, target = content.instrument, reference.instrument
    label = f"{number:03d}-{source}-to-{target}".replace(" ", "-")
    return Case(label, content.sound, reference.sound, content.piece, target, source, polyphonic=content.polyphonic)
