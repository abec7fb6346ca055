"""The `ensemble` suite: the three re-orchestrations of Hung et al. (2018), on held-out chorales.

Any change to what this module makes is a new `VERSION`, and every published row must then be run again.
"""

from collections.abc import Sequence

import numpy as np

from benchmarks.suites.case import Case, Scores, Suite
from benchmarks.suites.registry import VERSION, split_named
from benchmarks.suites.rendered import (
    GAP_SECONDS,
    RELEASE_SECONDS,
    from_place,
    is_playable,
    other_tunes,
    render,
    shuffled_pieces,
)
from benchmarks.suites.sounds import Mixed
from datamodules.corpora.bach import detached, highest_first, voices_of
from datamodules.corpora.bach_scores import Piece
from datamodules.splits import Split
from datamodules.tracks import Parts, ensemble_name
from timbrekit.hashing import generator
from timbrekit.instruments import ENSEMBLE, Instrument, instrument
from timbrekit.io.soundfonts import SoundFont, find_soundfont
from timbrekit.symbolic.notes import Notes, transpose

SIZE, SECONDS = 48, 10.0
_OCTAVES = (0, 12, -12, 24, -24)


def ensemble_suite(name: str) -> Suite:
    split = split_named(name)
    soundfont, pool = find_soundfont(), shuffled_pieces("ensemble", split, chorale=True)
    cases = tuple(_case(split, number, pool, soundfont) for number in range(SIZE))
    return Suite(name, VERSION, cases, soundfont.sha256)


def _case(split: Split, number: int, pool: Sequence[Piece], soundfont: SoundFont) -> Case:
    rng = generator("suite", "ensemble", split, number)
    sources, targets = _players(number, rng)
    queue = from_place(pool, number)
    piece, lines = _first_that_fits(queue, list(zip(sources, targets, strict=True)), rng)
    _, example = _first_that_fits(other_tunes(queue, piece), [(player,) for player in targets], rng)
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


def _first_that_fits(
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
