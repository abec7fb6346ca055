"""The embedded suites: held-out pieces, rendered in a register that both instruments play.

Any change to what this module makes is a new `VERSION`, and every published row must then be run again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.suites.case import Case, Mixed, Rendered, Scores, Suite
from benchmarks.suites.registry import VERSION, split_named
from datamodules.corpora.bach import detached, highest_first, notes_of, shifts_within, voices_of
from datamodules.corpora.bach_scores import Piece, pieces
from datamodules.tracks import Parts, Split, ensemble_name
from timbrekit.hashing import generator
from timbrekit.instruments import ENSEMBLE, UNSEEN_TEST, UNSEEN_VAL, Instrument, instrument
from timbrekit.io.soundfonts import DEFAULT, SoundFont, find_soundfont
from timbrekit.rendering.sampler import Rendering, renderer_for
from timbrekit.symbolic.midi import Part
from timbrekit.symbolic.notes import Notes, excerpt, is_polyphonic, transpose

SOLO_TARGETS = ("violin", "cello", "trumpet", "saxophone")
SOLO_SOURCES = ("flute", "clarinet", "oboe", "bassoon", "horn", "trombone", "piano", "guitar", *SOLO_TARGETS)
RELEASE_SECONDS = 0.2  # left at the end for the last note to decay
GAP_SECONDS = 0.04  # between notes: played legato, each release would sound over the start of the next note
_FEWEST_PITCHES = 3
# Faults of the embedded SoundFont, with which the ground truth would not match the notes: keys that are silent or over
# a quarter tone off, and a program that sounds an octave low.
_BAD_KEYS = {"saxophone": {64}, "accordion": set(range(73, 128))}
_SOUNDS_LOW = {"jazz organ": 12}
SIZE, SECONDS = 48, 10.0
_OCTAVES = (0, 12, -12, 24, -24)


@dataclass(frozen=True)
class Question:
    """The specification of one case: its instruments and its kind of music. `voices` is 1 for a melody."""

    source: str
    target: str
    chorale: bool
    voices: int = 1


@dataclass(frozen=True)
class Family:
    """A suite together with its validation split. `question` maps a case's number and split to its `Question`."""

    name: str
    size: int
    seconds: float
    question: Callable[[int, Split], Question]


def _solo(number: int, split: Split) -> Question:
    turn, place = divmod(number, len(SOLO_TARGETS))
    sources = [name for name in SOLO_SOURCES if name != SOLO_TARGETS[place]]
    return Question(sources[(turn + 3 * place) % len(sources)], SOLO_TARGETS[place], chorale=(turn + place) % 2 == 0)


def _poly(number: int, split: Split) -> Question:
    source, target = ("piano", "guitar") if number % 2 == 0 else ("guitar", "piano")
    return Question(source, target, chorale=True, voices=2 + number // 2 % 3)


def _unseen(number: int, split: Split) -> Question:
    names = UNSEEN_TEST if split == "test" else UNSEEN_VAL
    turn, place = divmod(number, len(names))
    source, target = names[(place + 1 + turn % (len(names) - 1)) % len(names)], names[place]
    if instrument(source).chordal and instrument(target).chordal and (turn + place) % 4:
        return Question(source, target, chorale=True, voices=2 + number % 3)
    return Question(source, target, chorale=turn % 2 == 0)


SOLO, POLY, UNSEEN = Family("solo", 96, 4.0, _solo), Family("poly", 48, 4.0, _poly), Family("unseen", 48, 8.0, _unseen)


def embedded_suite(name: str, family: str, soundfont: str = DEFAULT, size: int | None = None) -> Suite:
    families = {one.name: one for one in (SOLO, POLY, UNSEEN)}
    return rendered_suite(name, families[family], split_named(name), find_soundfont(soundfont), size)


def rendered_suite(name: str, family: Family, split: Split, soundfont: SoundFont, size: int | None = None) -> Suite:
    """The family's first `size` cases. A case is the same whatever the size, and its notes whatever the SoundFont."""
    questions = [family.question(number, split) for number in range(size or family.size)]
    cases = []
    for number, question in enumerate(questions):
        earlier = sum(other.chorale == question.chorale for other in questions[:number])
        cases.append(_case(family, split, number, question, earlier, soundfont))
    return Suite(name, VERSION, tuple(cases), soundfont.sha256)


def render(notes: Notes, player: Instrument, seconds: float, soundfont: SoundFont) -> Rendered:
    part = Part(transpose(notes, _SOUNDS_LOW.get(player.name, 0)), player.programs[0])
    return Rendered(Rendering(part, seconds, soundfont, renderer_for(soundfont)))


def is_playable(notes: Notes, player: Instrument) -> bool:
    """Whether a render of these notes would be true to them, and the instrument could play them."""
    bad = _BAD_KEYS.get(player.name, set())
    in_range = all(player.low <= note.pitch <= player.high and note.pitch not in bad for note in notes)
    return in_range and (player.chordal or not is_polyphonic(notes))


def _case(family: Family, split: Split, number: int, question: Question, earlier: int, soundfont: SoundFont) -> Case:
    rng = generator("suite", family.name, split, number)
    source, target = instrument(question.source), instrument(question.target)
    pool = shuffled_pieces(family.name, split, question.chorale)
    queue = from_place(pool, earlier)
    piece, notes = _first_that_fits(queue, question, family.seconds, rng)
    _, example = _first_that_fits(other_tunes(queue, piece), question, family.seconds, rng, near=_centre(notes))

    return Case(
        id=f"{number:03d}-{source.name}-to-{target.name}".replace(" ", "-"),
        content=render(notes, source, family.seconds, soundfont),
        reference=render(example, target, family.seconds, soundfont),
        truth=render(notes, target, family.seconds, soundfont),
        piece=piece.tune,
        target=target.name,
        source=source.name,
        notes=notes,
        polyphonic=question.voices > 1,
    )


def shuffled_pieces(family: str, split: Split, chorale: bool) -> list[Piece]:
    """One setting of each melody, shuffled."""
    settings = list({piece.tune: piece for piece in pieces(split) if piece.is_chorale == chorale}.values())
    return [settings[index] for index in generator("pool", family, split).permutation(len(settings))]


def from_place(pool: Sequence[Piece], place: int) -> list[Piece]:
    """All of the pool, going round from `place`."""
    return [pool[(place + step) % len(pool)] for step in range(len(pool))]


def other_tunes(queue: list[Piece], piece: Piece) -> list[Piece]:
    """Where to look for a reference: from the far side of the queue, which the contents nearby do not use."""
    return [other for other in queue[len(queue) // 2 :] + queue if other.tune != piece.tune]


def _first_that_fits(
    queue: Sequence[Piece],
    question: Question,
    seconds: float,
    rng: np.random.Generator,
    near: float | None = None,
) -> tuple[Piece, Notes]:
    """An excerpt that both instruments can play: about the pitch `near`, or else in any key, mostly a middle one."""
    source, target = instrument(question.source), instrument(question.target)
    register = max(source.low, target.low), min(source.high, target.high)
    for piece in queue:
        for _ in range(8):
            notes = _draw_excerpt(piece, question, seconds - RELEASE_SECONDS, rng)
            shifts = [
                by
                for by in shifts_within(notes, *register)
                if all(is_playable(transpose(notes, by), player) for player in (source, target))
            ]
            varied = len({note.pitch for note in notes}) >= _FEWEST_PITCHES
            if shifts and varied and is_polyphonic(notes) == (question.voices > 1):
                anywhere = shifts[int(rng.beta(2, 2) * len(shifts))]
                wish = anywhere if near is None else near - _centre(notes) + rng.uniform(-2.5, 2.5)
                return piece, transpose(notes, shifts[int(np.argmin(np.abs(np.array(shifts) - wish)))])
    raise AssertionError(f"no piece fits {question}")


def _draw_excerpt(piece: Piece, question: Question, seconds: float, rng: np.random.Generator) -> Notes:
    voices = rng.permutation(4)[: question.voices].tolist() if piece.is_chorale else [0]
    written = notes_of(piece, voices, rng.uniform(1.5, 2.5) if piece.is_chorale else rng.uniform(3.5, 5.5))
    latest = max(max(note.end for note in written) - seconds, 0)
    notes = excerpt(written, rng.choice([note.start for note in written if note.start <= latest]), seconds, 0.1)
    return tuple(replace(note, end=note.end - GAP_SECONDS) for note in notes)


def _centre(notes: Notes) -> float:
    return float(np.mean([note.pitch for note in notes]))


# The `ensemble` suite: the three re-orchestrations of Hung et al. (2018), on held-out chorales.
# Any change to what this module makes is a new `VERSION`, and every published row must then be run again.


def ensemble_suite(name: str) -> Suite:
    split = split_named(name)
    soundfont, pool = find_soundfont(), shuffled_pieces("ensemble", split, chorale=True)
    cases = tuple(_ensemble_case(split, number, pool, soundfont) for number in range(SIZE))
    return Suite(name, VERSION, cases, soundfont.sha256)


def _ensemble_case(split: Split, number: int, pool: Sequence[Piece], soundfont: SoundFont) -> Case:
    rng = generator("suite", "ensemble", split, number)
    sources, targets = _players(number, rng)
    queue = from_place(pool, number)
    piece, lines = _first_chorale_that_fits(queue, list(zip(sources, targets, strict=True)), rng)
    _, example = _first_chorale_that_fits(other_tunes(queue, piece), [(player,) for player in targets], rng)
    scores = Scores(_parts(sources, lines), _parts(targets, example), _parts(targets, lines))
    content, reference, truth = (
        Mixed(tuple(render(notes, instrument(name), SECONDS, soundfont) for name, notes in parts))
        for parts in (scores.content, scores.reference, scores.truth)
    )
    source, target = (ensemble_name(tuple(player.name for player in side)) for side in (sources, targets))
    return Case(
        id=f"{number:03d}-{source}-to-{target}".replace(" ", "-").replace("+", "-"),
        content=content,
        reference=reference,
        truth=truth,
        piece=piece.tune,
        target=target,
        source=source,
        notes=tuple(sorted({note for line in lines for note in line})),
        polyphonic=True,
        scores=scores,
    )


def _players(number: int, rng: np.random.Generator) -> tuple[list[Instrument], list[Instrument]]:
    """Each voice's source and target, from the top: anything to piano, anything to guitar, piano to strings."""
    turn, kind = divmod(number, 3)
    if kind == 2:
        each = 1 + turn % 2
        return [instrument("piano")] * 2 * each, [instrument("violin")] * each + [instrument("cello")] * each
    target, voices = ("piano", "guitar")[kind], 2 + turn % 3
    names = rng.permutation([name for name in ENSEMBLE if name != target])[:voices].tolist()
    return highest_first([instrument(name) for name in names]), [instrument(target)] * voices


def _first_chorale_that_fits(
    queue: Sequence[Piece], players: Sequence[Sequence[Instrument]], rng: np.random.Generator
) -> tuple[Piece, list[Notes]]:
    """A voice for each of `players`, in one key, and each in an octave that all of its players have."""
    for piece in queue:
        for _ in range(8):
            voices, key = sorted(rng.permutation(4)[: len(players)].tolist()), int(rng.integers(-5, 7))
            written = voices_of(piece, voices, SECONDS - RELEASE_SECONDS, rng)
            lines = [_fitted(transpose(line, key), them) for line, them in zip(written, players, strict=True)]
            if all(lines):
                return piece, lines
    raise AssertionError(f"no piece fits {players}")


def _fitted(line: Notes, players: Sequence[Instrument]) -> Notes:
    """The line, moved to an octave that all of `players` can play. Empty if there is no such octave."""
    moved = (transpose(detached(line, GAP_SECONDS), octave) for octave in _OCTAVES)
    return next((notes for notes in moved if all(is_playable(notes, player) for player in players)), ())


def _parts(players: Sequence[Instrument], lines: Sequence[Notes]) -> Parts:
    return [(player.name, line) for player, line in zip(players, lines, strict=True)]
