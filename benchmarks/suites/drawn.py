"""Suites drawn by seed from recordings: those of a downloaded corpus, or of a user's folder."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from benchmarks.suites.case import Case, Recorded, Sound, Suite
from benchmarks.suites.registry import VERSION
from benchmarks.suites.rendered import SOLO, is_playable, render, rendered_suite
from datamodules.corpora.files import files_under
from datamodules.corpora.midi_parts import PlayedPart
from datamodules.corpora.options import CorpusQuery, LakhOptions
from datamodules.corpora.reading import Place
from datamodules.tracks import Listing, Split, Track
from timbrekit.audio import audio_among, read_audio, warn_of_passed_over
from timbrekit.errors import UserError
from timbrekit.hashing import generator
from timbrekit.instruments import canonical_name, instrument
from timbrekit.io.soundfonts import find_soundfont
from timbrekit.level import is_silent, most_sounding_start, rms
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.symbolic.annotations import read_notes
from timbrekit.symbolic.notes import Notes, excerpt, is_polyphonic

log = logging.getLogger(__name__)
Item = TypeVar("Item")
MOST_CASES = 96
SECONDS = 8.0
_AS_WRITTEN = LakhOptions(parts=4, cells=1, swap_programs=False, semitones=0)
_MOST_TARGETS = 12  # the commonest, so that each has several cases and the probe has enough training data


# Suites drawn by seed from recordings: pairing contents with references, and finding the stretches that sound.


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


def sounding_crops(path: Path, most: int = 1, seconds: float = SECONDS) -> list[Recorded]:
    """Up to `most` crops, one from each equal section of the file: the one with the fewest rests, unless faint."""
    samples, length = read_audio(path).at(SAMPLE_RATE), round(seconds * SAMPLE_RATE)
    if is_silent(samples):
        raise UserError(f"{path} is silent.")
    sections = max(1, min(most, len(samples) // length))
    size = len(samples) // sections
    starts = [
        first + most_sounding_start(samples[first : first + size], length) for first in range(0, sections * size, size)
    ]
    levels = [rms(samples[start : start + length]) for start in starts]
    sounding = (start for start, level in zip(starts, levels, strict=True) if level >= 0.2 * max(levels))
    return [Recorded(path, start / SAMPLE_RATE, seconds) for start in sounding]


def draw_cases(
    excerpts: Sequence[Excerpt],
    rng: np.random.Generator,
    fits: Callable[[Excerpt, str], bool] = lambda content, target: True,
) -> tuple[Case, ...]:
    """A case for each excerpt, up to `MOST_CASES`, with each instrument the target equally often.

    No content comes twice before all that fit have come once. A reference is of another piece wherever there is one.
    """
    references: dict[str, list[Excerpt]] = {}
    for one in excerpts:
        references.setdefault(one.instrument, []).append(one)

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


# Suites drawn by seed from a held-out split of a downloaded corpus.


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


# A suite drawn from a user's recordings, laid out as `FOLDER/<instrument>/*`.


def recordings_in(folder: Path) -> dict[str, list[Path]]:
    """The audio files under each instrument's folder, at any depth."""
    listing, found = Listing(), dict[str, list[Path]]()
    audio, others = audio_among(files_under(folder, listing))
    warn_of_passed_over(folder, others)
    for path in audio:
        if path.parent == folder:
            listing.skip(path, "it lies in no instrument's folder.")
        else:
            found.setdefault(canonical_name(path.relative_to(folder).parts[0]), []).append(path)
    for skipped in listing.skipped if found else ():
        log.warning("%s is left out: %s", skipped.path, skipped.reason)
    return dict(sorted(found.items()))


def folder_suite(folder: Path, seed: int = 0) -> Suite:
    rng = generator("folder", seed)
    named = {name: [(name, path) for path in paths] for name, paths in recordings_in(folder).items()}
    excerpts = gather(
        named, lambda item: [Excerpt(crop, item[0], crop.recording) for crop in sounding_crops(item[1])], rng
    )
    if not (cases := draw_cases(excerpts, rng)):
        raise UserError(
            f"{folder} must hold recordings of at least two instruments, as {folder / '<instrument>' / '*.wav'}."
        )
    return Suite(folder.resolve().name, VERSION, cases)
