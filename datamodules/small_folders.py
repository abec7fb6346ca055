"""The split of a folder with too few pieces for a hash, which could hold out most of them.

All of such a folder trains but about a tenth for validation and a little for the test. Those are whole pieces where
there are enough, and otherwise the ends of takes. Only a piece that the hash puts in the test split is ever tested on,
so that no model is tested on what it trained on by the hash alone.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from datamodules.splits import Split
from datamodules.tracks import End, Track

FEWEST_FOR_A_HASH = 30  # pieces
_SHARES: dict[Split, float] = {"test": 0.05, "val": 0.1}  # of each instrument's length
_END = 0.1  # of a long take
_SHORTEST_END_SECONDS = 1.0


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
