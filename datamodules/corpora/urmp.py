"""URMP (Li et al., 2019): chamber pieces as stems and mixtures, with f0 and notes."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from datamodules.corpora.files import files_under, home_of, read_parts, readable_notes, recorded
from datamodules.corpora.options import CorpusQuery
from datamodules.tracks import Listing, Mixture, Split, Track, ensemble_name
from timbrekit.audio import is_audio_file
from timbrekit.errors import UserError
from timbrekit.instruments import instrument

# Arrangements of one title share takes, so titles are split, not numbers. The test titles are those of the pieces that
# MT3 (Gardner et al., 2022) holds out. So piece 08, on which MT3 trains, is tested here: it is "Spring", as 12 is.
# A hash would leave some instruments out of a split: there are only 26 titles.
TEST = ("jupiter", "sonata", "spring", "hark", "pirates", "slavonic", "jerusalem")
VALIDATION = ("pavane", "march", "waltz")
_PIECE = re.compile(r"\d\d_([^_]+)_(.+)")


def read(root: Path, request: CorpusQuery) -> Listing:
    listing, pieces = Listing(), dict[Path, list[Path]]()
    for path in files_under(root, listing):
        if _PIECE.fullmatch(home_of(path).name):
            pieces.setdefault(path.parent, []).append(path)
    first: dict[str, Path] = {}
    for folder, files in pieces.items():
        name = home_of(files[0]).name
        if first.setdefault(name, folder) != folder:
            listing.skip(folder, f"a second copy of {first[name]}")
        else:
            _read_piece(name, files, listing)
    return listing


def _read_piece(name: str, files: list[Path], listing: Listing) -> None:
    _, title, *codes = name.lower().split("_")
    split: Split = "test" if title in TEST else "val" if title in VALIDATION else "train"
    folder, stems = files[0].parent, list[Track]()

    def find(prefix: str, is_kind: Callable[[Path], bool]) -> Path | None:
        return next((path for path in files if path.name.lower().startswith(prefix) and is_kind(path)), None)

    # The folder names the instruments, and files are found by part number alone: piece 15 calls its trombone "tpt".
    for part, code in enumerate(codes, start=1):
        path = find(f"ausep_{part}_", is_audio_file)
        with listing.skipping(path or folder / f"AuSep_{part}_*"):
            if path is None:
                raise UserError("this stem is missing.")
            notes, f0 = (
                find(f"{kind}_{part}_", lambda file: file.suffix.lower() == ".txt") for kind in ("notes", "f0s")
            )
            track = recorded(path, instrument(code).name, title, split)
            stems.append(replace(track, notes=readable_notes(notes, listing), f0=f0))
    listing.tracks += stems
    if mix := find("aumix_", is_audio_file):
        with listing.skipping(mix):
            annotated = [(stem.instrument, stem.notes) for stem in stems if stem.notes]
            if len(annotated) < len(codes):
                raise UserError("a stem or its notes are missing, so the mixture has no whole piano roll.")
            names = tuple(name for name, _ in annotated)
            track = recorded(mix, ensemble_name(names), title, split)
            listing.mixtures.append(Mixture(track, names, partial(read_parts, annotated)))
