"""A user's own audio or MIDI: `<instrument>/*`, a flat folder, or one file."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from datamodules.corpora.files import audio_and_midi_under, home_of, recorded
from datamodules.corpora.midi_parts import RELEASE_SECONDS, PlayedPart, index_file
from datamodules.corpora.options import CorpusQuery
from datamodules.tracks import End, Listing, Split, Track, split_of
from timbrekit.errors import UserError
from timbrekit.instruments import canonical_name, find_instrument, name_of_program
from timbrekit.rendering.note_library import find_library, is_missing
from timbrekit.symbolic.midi import is_midi_file

FEWEST_FOR_A_HASH = 30  # pieces
_SHARES: dict[Split, float] = {"test": 0.05, "val": 0.1}  # of each instrument's length
_END = 0.1  # of a long take
_SHORTEST_END_SECONDS = 1.0


# The split of a folder with too few pieces for a hash, which could hold out most of them.
# All of such a folder trains but about a tenth for validation and a little for the test. Those are whole pieces where
# there are enough, and otherwise the ends of takes. Only a piece that the hash puts in the test split is ever tested
# on, so that no model is tested on what it trained on by the hash alone.


@dataclass(eq=False)
class _Piece:
    """`hashed` is the split that the hash gave it, and `seconds` its length on each instrument."""

    hashed: Split
    seconds: dict[str, float] = field(default_factory=dict)
    split: Split = "train"
    end: End | None = None


def mostly_for_training(tracks: list[Track]) -> list[Track]:
    """Split `tracks` again, unless they are enough pieces for the hash that split them."""
    pieces = {track.piece: _Piece(track.split) for track in sorted(tracks, key=lambda track: track.piece)}
    if len(pieces) >= FEWEST_FOR_A_HASH:
        return tracks
    for track in tracks:
        seconds = pieces[track.piece].seconds
        seconds[track.instrument] = seconds.get(track.instrument, 0.0) + track.seconds
    names = sorted({track.instrument for track in tracks})
    totals = {name: sum(piece.seconds.get(name, 0.0) for piece in pieces.values()) for name in names}
    for split, share in _SHARES.items():
        allowed = {name: share * total for name, total in totals.items()}
        _hold_out_whole(list(pieces.values()), split, allowed)
        for name in names:
            _hold_out_ends([piece for piece in pieces.values() if name in piece.seconds], name, split, allowed)
    return [replace(track, split=pieces[track.piece].split, end=pieces[track.piece].end) for track in tracks]


def _hold_out_whole(pieces: Sequence[_Piece], split: Split, allowed: dict[str, float]) -> None:
    """Hold out those of the hash's choice that fit in the split's share, both by length and by number."""
    counts = Counter(name for piece in pieces for name in piece.seconds)
    room = {name: (int(_SHARES[split] * count), allowed[name]) for name, count in counts.items()}
    for piece in (piece for piece in pieces if piece.hashed == split):
        left = {name: (room[name][0] - 1, room[name][1] - seconds) for name, seconds in piece.seconds.items()}
        if all(min(each) > -1e-6 for each in left.values()):
            piece.split = split
            room |= left


def _hold_out_ends(pieces: Sequence[_Piece], name: str, split: Split, allowed: dict[str, float]) -> None:
    """If the split has nothing of this instrument, give it the end of each long take, or else of one short one."""
    free = [one for one in pieces if one.split == "train" and not one.end and (split == "val" or one.hashed == split)]
    if not free or any(split == (piece.end.split if piece.end else piece.split) for piece in pieces):
        return
    if long := [piece for piece in free if _END * piece.seconds[name] >= _SHORTEST_END_SECONDS]:
        for piece in long:
            piece.end = End(split, _END)
        return
    piece = max(free, key=lambda piece: (piece.hashed == split, piece.seconds[name]))
    share = min(0.5, *(allowed[player] / seconds for player, seconds in piece.seconds.items() if seconds))
    # `validate` and `test` must have something wherever the hash gave them something, however short it is.
    if piece.hashed == split or allowed[name] >= _SHORTEST_END_SECONDS:
        piece.end = End(split, share)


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
