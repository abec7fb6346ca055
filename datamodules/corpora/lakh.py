"""The Lakh MIDI Dataset (Raffel, 2016) in any of its three layouts, rendered as by Cífka et al. (2021)."""

import os
import random
import re
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

from datamodules.corpora.files import walk
from datamodules.corpora.midi_parts import CELL_SECONDS, FEWEST_ONSETS, Indexed, PlayedPart, index_midi
from datamodules.corpora.options import CorpusQuery
from datamodules.tracks import Listing, Track, split_of
from timbrekit.instruments import RESERVED, instrument_of_program, name_of_program, soundfonts_for
from timbrekit.io.soundfonts import SoundFont
from timbrekit.rendering.note_library import find_library, is_missing
from timbrekit.symbolic.midi import SUFFIXES

# A part may be rendered on any program of its family. The programs from 104 up keep their own.
FAMILIES = (range(32), range(32, 40), range(40, 80), range(80, 88), range(88, 96), range(96, 104))
_MD5, _TRACK_ID = re.compile(r"[0-9a-f]{32}"), re.compile(r"TR[A-Z0-9]{16}")


def read(root: Path, request: CorpusQuery) -> Listing:
    listing, suffixes = Listing(), tuple(SUFFIXES)
    # Hidden folders count: one of the bands is ".38 Special".
    paths = [path for path in walk(root, listing, hidden=True) if path.lower().endswith(suffixes)]
    entries = index_midi(root, paths)
    songs, first = _songs(paths, entries), dict[str, str]()
    chosen = set(sorted({entry.md5 for entry in entries if entry.md5})[: request.lakh.files])
    fonts = tuple(find_library(name) for name in request.render.soundfonts)
    for path, entry in zip(paths, entries, strict=True):
        if entry.fault:
            listing.skip(path, entry.fault)
        elif first.setdefault(entry.md5, path) != path:
            listing.skip(path, f"a duplicate of {first[entry.md5]}")
        elif max(entry.counts) < FEWEST_ONSETS:
            listing.skip(path, f"none of its pitched parts has {FEWEST_ONSETS} notes.")
        elif entry.md5 in chosen:
            tracks = list(_tracks(path, entry, songs[entry.md5], fonts, request))
            listing.tracks += tracks
            if not tracks and not request.instruments:
                listing.skip(
                    path,
                    "its parts are all sound effects, kept for the unseen suites, or without samples.",
                )
    return listing


def _tracks(
    path: str, entry: Indexed, song: str, fonts: tuple[SoundFont, ...], request: CorpusQuery
) -> Iterator[Track]:
    options, rng = request.lakh, random.Random(int(entry.md5, 16))
    choices = [
        (number, programs)
        for number, (own, count) in enumerate(zip(entry.programs, entry.counts, strict=True))
        if count >= FEWEST_ONSETS and (programs := _programs(own, options.swap_programs, request.instruments, fonts))
    ]
    seconds = CELL_SECONDS * min(options.cells, 1 + entry.seconds // CELL_SECONDS)
    for number, programs in rng.sample(choices, min(options.parts, len(choices))):
        program = rng.choice(programs)
        font = rng.choice(_fonts_for(program, fonts))
        source = PlayedPart(
            path,
            entry.md5,
            number,
            program,
            font,
            request.render.renderer,
            options.cells,
            options.semitones,
            entry.patterns,
        )
        yield Track(source, name_of_program(program), song, split_of(song), seconds, path)


@cache
def _programs(own: int, swap: bool, instruments: tuple[str, ...], fonts: tuple[SoundFont, ...]) -> list[int]:
    """The programs that may render a part: those of `instruments`, or if it is empty of all that are not reserved."""
    family = next((family for family in FAMILIES if swap and own in family), [own])
    players = {program: player.name for program in family if (player := instrument_of_program(program))}
    asked = [one for one, name in players.items() if (name in instruments if instruments else name not in RESERVED)]
    return [program for program in asked if not is_missing(program, fonts)]


@cache
def _fonts_for(program: int, fonts: tuple[SoundFont, ...]) -> Sequence[SoundFont]:
    return soundfonts_for(instrument_of_program(program), fonts)


def _songs(paths: Sequence[str], entries: Sequence[Indexed]) -> dict[str, str]:
    """The song of each file, by MD5. Files linked by any chain of equal bytes, tunes, titles or ids are one song."""
    parents: dict[str, str] = {}

    def root_of(key: str) -> str:
        while (parent := parents.get(key, key)) != key:
            parents[key] = parents.get(parent, parent)
            key = parent
        return key

    # The smallest key names the song. The prefixes sort a title first, so a new version cannot change a song's split.
    for path, entry in zip(paths, entries, strict=True):
        if not entry.fault:
            keys = [
                f"3{entry.md5}",
                *([f"2{entry.tune}"] if entry.tune else []),
                *(f"1{name}" for name in _names(path)),
            ]
            least, *others = sorted({root_of(key) for key in keys})
            parents.update(dict.fromkeys(others, least))
    return {entry.md5: root_of(f"3{entry.md5}")[1:] for entry in entries if not entry.fault}


def _names(path: str) -> list[str]:
    """What the layout says of the song: nothing in lmd_full, a track id in lmd_matched, a title in clean_midi."""
    folder, _, file = path.rpartition(os.sep)
    stem = file.rpartition(".")[0]
    if _MD5.fullmatch(stem):
        return _TRACK_ID.findall(folder[-18:])
    # Artists are spelt in many ways, so the title alone counts. That keeps covers together too.
    return [" ".join(re.findall(r"\w+", re.sub(r"\.\d+$", "", stem).replace("'", "").casefold())) or stem]
