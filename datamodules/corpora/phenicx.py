"""PHENICX-Anechoic (Miron et al., 2016): the stems of four orchestral excerpts, with notes for each section."""

from functools import partial
from pathlib import Path
from string import digits

from datamodules.corpora.files import files_under, home_of, read_parts, readable_notes, recorded
from datamodules.corpora.options import CorpusQuery
from datamodules.tracks import Listing, Mix, Mixture, Split, Track, ensemble_name
from timbrekit.audio import is_audio_file
from timbrekit.instruments import canonical_name

# Four pieces are too few for a hash. Training gets two with all ten instruments; the Mozart lacks oboe and trumpet.
_HELD_OUT: dict[str, Split] = {"mozart": "test", "bruckner": "val"}


def read(root: Path, request: CorpusQuery) -> Listing:
    listing, pieces = Listing(), dict[Path, list[Track]]()
    damaged = set()
    for path in filter(is_audio_file, files_under(root, listing)):
        home = home_of(path)
        if home.parent.name.lower() == "audio":
            piece, before = home.name.lower(), len(listing.skipped)
            with listing.skipping(path):
                track = recorded(path, canonical_name(_section(path)), piece, _HELD_OUT.get(piece, "train"))
                pieces.setdefault(home, []).append(track)
            if len(listing.skipped) > before:
                damaged.add(home)
    for home, stems in pieces.items():
        listing.tracks += stems
        if home not in damaged:
            _add_mixture(home.parents[1] / "annotations" / home.name, stems, listing)
    return listing


def _section(path: Path) -> str:
    """The orchestral section of a stem. Its name ends in a number only where the section has several players."""
    return path.stem.rstrip(digits)


def _add_mixture(annotations: Path, stems: list[Track], listing: Listing) -> None:
    """Add the sum of the stems: a section's notes label it, but no single stem. `*_o.txt` is not time-aligned."""
    if not annotations.is_dir():
        return
    files = {stem.instrument: annotations / f"{_section(Path(stem.name))}.txt" for stem in stems}
    if all([readable_notes(path, listing) for path in files.values()]):  # noqa: C419  (every bad file is to be named)
        names, first = tuple(files), stems[0]
        sound, seconds = Mix(tuple(stem.source for stem in stems)), max(stem.seconds for stem in stems)
        track = Track(sound, ensemble_name(names), first.piece, first.split, seconds)
        listing.mixtures.append(Mixture(track, names, partial(read_parts, list(files.items()))))
