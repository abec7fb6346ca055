"""VocalSet 1.1 and 1.2 (Wilkins et al., 2018): twenty singers. File names are unreliable, so only folders are used."""

import re
from collections.abc import Sequence
from pathlib import Path

from datamodules.corpora.files import files_under, home_of, recorded
from datamodules.corpora.options import CorpusQuery
from datamodules.tracks import Listing, Split
from timbrekit.audio import is_audio_file
from timbrekit.errors import unknown_name

TEST = ("female2", "female8", "male3", "male5", "male10")  # the official list
VALIDATION = ("female6", "male7")  # of the official training singers: the corpus names none
TECHNIQUES = (
    *("belt", "breathy", "fast_forte", "fast_piano", "forte", "inhaled", "lip_trill", "messa", "pp", "slow_forte"),
    *("slow_piano", "spoken", "straight", "trill", "trillo", "vibrato", "vocal_fry"),
)
PRESETS = {"vq-timbre": ("breathy", "inhaled", "lip_trill", "trillo", "vocal_fry")}
_SINGER = re.compile(r"(fe)?male\d+")
_COPIES = {"data_by_technique", "data_by_vowel"}  # version 1.2 holds each take three times


def read(root: Path, request: CorpusQuery) -> Listing:
    only, without = (_techniques(names) for names in (request.vocalset.only, request.vocalset.without))
    listing, takes = Listing(), dict[tuple[str, ...], Path]()
    files = [path for path in files_under(root, listing) if is_audio_file(path) and not _COPIES & set(path.parts)]
    for path in sorted(files, key=lambda path: "(" in path.name):  # an original before its copy
        singer, context, technique = (name.lower() for name in ("", "", *home_of(path).parts)[-3:])
        technique = technique.replace("vibrado", "vibrato")
        if not _SINGER.fullmatch(singer):
            listing.skip(path, "it is not in <singer>/<context>/<technique>.")
        elif technique not in without and (technique in only or not only):
            take = (singer, context, technique, re.sub(r"\s*\(\d+\)$", "", path.stem))
            if take in takes:
                listing.skip(path, f"a duplicate of {takes[take]}")
                continue
            split: Split = "test" if singer in TEST else "val" if singer in VALIDATION else "train"
            with listing.skipping(path):
                listing.tracks.append(recorded(path, "voice", singer, split))
                takes[take] = path
    return listing


def _techniques(names: Sequence[str]) -> set[str]:
    chosen = {each for name in names for each in PRESETS.get(name, [re.sub(r"[ -]", "_", name.lower())])}
    if unknown := sorted(chosen - set(TECHNIQUES)):
        raise unknown_name("technique", unknown[0], [*TECHNIQUES, *PRESETS])
    return chosen
