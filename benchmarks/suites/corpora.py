"""Suites drawn by seed from a held-out split of a downloaded corpus."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.suites.case import Case, Suite
from benchmarks.suites.drawn import MOST_CASES, SECONDS, VERSION, Excerpt, draw_cases, gather, sounding_crops
from benchmarks.suites.rendered import SOLO, is_playable, render, rendered_suite
from datamodules.corpora.midi_parts import PlayedPart
from datamodules.corpora.options import CorpusQuery, LakhOptions
from datamodules.corpora.reading import Place
from datamodules.splits import Split
from datamodules.tracks import Listing, Track
from timbrekit.errors import UserError
from timbrekit.hashing import generator
from timbrekit.instruments import instrument
from timbrekit.io.soundfonts import find_soundfont
from timbrekit.symbolic.annotations import read_notes
from timbrekit.symbolic.notes import Notes, excerpt, is_polyphonic

log = logging.getLogger(__name__)
_AS_WRITTEN = LakhOptions(parts=4, cells=1, swap_programs=False, semitones=0)
_MOST_TARGETS = 12  # the commonest, so that each has several cases and the probe has enough training data


def corpus_suite(name: str, corpus: str, root: Path, split: Split, seed: int = 0) -> Suite:
    listing = Place(corpus, root).read(CorpusQuery(lakh=_AS_WRITTEN))
    if listing.skipped:
        log.warning("%s: %d skipped. `timbrezoo data check` names them.", corpus, len(listing.skipped))
    tracks = [track for track in listing.tracks if track.split == split]
    cases = _DRAWS[corpus](tracks, listing, generator(corpus, seed)) if tracks else ()
    if not cases:
        raise UserError(
            f"the {split} split of {root} has {len(tracks)} tracks, too few for cases between two instruments. "
            f"See what was found: timbrezoo data check {corpus} ROOT"
        )
    return Suite(name, VERSION, cases, find_soundfont().sha256 if corpus == "lakh" else None)


def _urmp(tracks: Sequence[Track], listing: Listing, rng: np.random.Generator) -> tuple[Case, ...]:
    """Stems, with their annotated notes."""
    stems = _gather(
        tracks, partial(_recorded, lambda track: read_notes(track.notes) if track.notes else None, len(tracks)), rng
    )
    return draw_cases([replace(stem, polyphonic=False) for stem in stems], rng)


def _musescore(tracks: Sequence[Track], listing: Listing, rng: np.random.Generator) -> tuple[Case, ...]:
    """Whole pieces, each ensemble counting as an instrument, with the notes of their scores."""
    parts = {mixture.track: mixture.parts for mixture in listing.mixtures}

    def notes_of(track: Track) -> Notes:
        return tuple(sorted(note for _, notes in parts[track]() for note in notes))

    return draw_cases(_gather(tracks, partial(_recorded, notes_of, len(tracks)), rng), rng)


def _vocalset(tracks: Sequence[Track], listing: Listing, rng: np.random.Generator) -> tuple[Case, ...]:
    """Singing to each target of `solo`, and back. The corpus has no instruments, so their clips come from `solo`."""
    sung = [track for track in tracks if Path(track.name).parent.name.lower() not in ("spoken", "inhaled", "vocal_fry")]
    voices = [
        replace(one, polyphonic=False) for one in _gather(sung, partial(_recorded, lambda track: None, MOST_CASES), rng)
    ]
    solo = rendered_suite("solo", SOLO, tracks[0].split, find_soundfont(), min(max(len(voices), 4), 24)).cases
    played = [
        Excerpt(case.truth, case.target, case.piece, case.notes, False) for case in solo if case.truth and case.target
    ]
    return draw_cases([*played, *voices], rng, lambda content, target: "voice" in (content.instrument, target))


def _lakh(tracks: Sequence[Track], listing: Listing, rng: np.random.Generator) -> tuple[Case, ...]:
    """MIDI parts on their own instruments, with a ground truth, to targets that can play them untransposed."""
    font = find_soundfont()

    def excerpts_of(track: Track) -> Iterable[Excerpt]:
        assert isinstance(track.source, PlayedPart)
        notes, player = track.source.notes(), instrument(track.instrument)
        if len(notes) >= 4 and is_playable(notes, player):
            yield Excerpt(render(notes, player, SECONDS, font), player.name, track.piece, notes, is_polyphonic(notes))

    def fits(content: Excerpt, target: str) -> bool:
        return is_playable(content.notes or (), instrument(target))

    cases = draw_cases(_gather(tracks, excerpts_of, rng), rng, fits)
    return tuple(
        replace(case, truth=render(case.notes or (), instrument(case.target or ""), SECONDS, font)) for case in cases
    )


def _gather(
    tracks: Sequence[Track], excerpts_of: Callable[[Track], Iterable[Excerpt]], rng: np.random.Generator
) -> list[Excerpt]:
    commonest = Counter(track.instrument for track in tracks).most_common(_MOST_TARGETS)
    return gather(
        {name: [track for track in tracks if track.instrument == name] for name, _ in commonest}, excerpts_of, rng
    )


def _recorded(notes_of: Callable[[Track], Notes | None], among: int, track: Track) -> Iterable[Excerpt]:
    """Excerpts of one track, enough that `among` such tracks fill a suite."""
    notes = notes_of(track)
    for crop in sounding_crops(Path(track.name), -(-MOST_CASES // among)):
        cropped = excerpt(notes or (), crop.start, min(SECONDS, track.seconds - crop.start), 0.01)
        yield Excerpt(crop, track.instrument, track.piece, cropped or None, is_polyphonic(cropped) if cropped else None)


_DRAWS = {"urmp": _urmp, "vocalset": _vocalset, "lakh": _lakh, "musescore": _musescore}
