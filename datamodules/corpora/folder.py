"""A user's own audio or MIDI: `<instrument>/*`, a flat folder, or one file."""

import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from datamodules.corpora.files import audio_and_midi_under, home_of, recorded
from datamodules.corpora.midi_index import index_file
from datamodules.corpora.midi_parts import RELEASE_SECONDS, PlayedPart
from datamodules.corpora.options import CorpusQuery
from datamodules.small_folders import mostly_for_training
from datamodules.splits import split_of
from datamodules.tracks import Listing, Track
from timbrekit.errors import UserError
from timbrekit.instruments import canonical_name, find_instrument, name_of_program
from timbrekit.rendering.note_library import find_library, is_missing
from timbrekit.symbolic.midi_files import is_midi_file


def read(root: Path, request: CorpusQuery) -> Listing:
    """List the audio and MIDI files under `root`. Files with the same stem are one piece, whatever the instrument."""
    listing = Listing()
    files = [root] if root.is_file() else audio_and_midi_under(root, listing)
    for path, name in zip(files, _instruments(root, files, request), strict=True):
        piece = unicodedata.normalize("NFC", path.stem).casefold()
        with listing.skipping(path):
            if is_midi_file(path):
                listing.tracks += _rendered(path, name, piece, request)
            else:
                listing.tracks.append(recorded(path, name, piece, split_of(piece)))
    listing.tracks = mostly_for_training(_something_to_train_on(listing.tracks))
    return listing


def _instruments(root: Path, files: list[Path], request: CorpusQuery) -> list[str]:
    """Each file's instrument: its top folder's name, unless `root` is one instrument's and its folders are takes."""
    home = home_of(root) if root.is_file() else home_of(root / "any")
    tops = [path.relative_to(root).parts[0] if path != root and path.parent != root else None for path in files]
    own = canonical_name(home.name if root.is_dir() or find_instrument(home.name) else root.stem)
    is_one = not any(tops) or (find_instrument(own) and not any(find_instrument(top) for top in tops if top))
    if is_one and len(request.instruments) == 1 and not find_instrument(own):
        own = request.instruments[0]
    return [own if is_one or top is None else canonical_name(top) for top in tops]


def _rendered(path: Path, name: str, piece: str, request: CorpusQuery) -> Iterator[Track]:
    """A track for each pitched part: on the folder's instrument if that is in `INSTRUMENTS`, else on its program."""
    entry, player = index_file(str(path)), find_instrument(name)
    if entry.fault:
        raise UserError(entry.fault)
    fonts = [find_library(font) for font in request.render.soundfonts]
    for number, own in enumerate(entry.programs):
        program = player.programs[0] if player else own
        able = [font for font in fonts if not is_missing(program, [font])] or fonts
        font = able[(int(entry.md5, 16) + number) % len(able)]
        source = PlayedPart(
            str(path), entry.md5, number, program, font, request.render.renderer, patterns=entry.patterns
        )
        yield Track(
            source, name_of_program(program), piece, split_of(piece), entry.seconds + RELEASE_SECONDS, str(path)
        )


def _something_to_train_on(tracks: list[Track]) -> list[Track]:
    """Move an instrument's pieces to the training split if the hash has held out all of them."""
    trained = {track.instrument for track in tracks if track.split == "train"}
    moved = {track.piece for track in tracks if track.instrument not in trained}
    return [replace(track, split="train") if track.piece in moved else track for track in tracks]
