"""`timbrezoo data check`: lists the tracks that a corpus reader finds, and the files that it skips."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

from datamodules.corpora.names import CORPORA
from datamodules.corpora.options import CorpusQuery
from datamodules.corpora.reading import Place
from datamodules.tracks import Listing, Split, Track, held_out
from timbrekit.errors import unknown_name
from timbrekit.io.tables import text_table

_SHOWN = 50


def check_data(corpus: str, root: str | Path) -> Listing:
    """List a corpus's tracks and mixtures, and the files that were skipped. Audio is judged by its header alone.

    Args:
        corpus: The corpus's layout: `urmp`, `phenicx`, `vocalset`, `vocalsketch`, `lakh`, `musescore`, or `folder` for
            your own audio or MIDI.
        root: The folder that holds the corpus. For `folder`, it may also be one file.

    Returns:
        A listing of `tracks` (each with its `path`, `instrument`, `piece`, `split` and `seconds`), `mixtures` that have
        note annotations, `skipped` files (each with its `path` and `reason`), and the paths of the files in your own
        folder that were `passed_over` as neither audio nor MIDI. A small folder's track may have a held-out `end`.

    Raises:
        UserError: If the corpus is unknown, or `root` is missing or holds no usable file.
    """
    if corpus not in CORPORA:
        raise unknown_name("corpus", corpus, CORPORA)
    return Place(corpus, Path(root)).read(CorpusQuery())


def as_stored(listing: Listing) -> dict[str, Any]:
    keys = ("path", "instrument", "piece", "split", "seconds")
    return {
        "tracks": [{key: getattr(track, key) for key in keys} for track in listing.tracks],
        "skipped": [{"path": skipped.path, "reason": skipped.reason} for skipped in listing.skipped],
        "passed_over": listing.passed_over,
        "held_out_ends": [
            {"path": track.path, "split": track.end.split, "seconds": track.end.share * track.seconds}
            for track in listing.tracks
            if track.end
        ],
    }


def summary(listing: Listing) -> str:
    groups: dict[str, list[Track]] = defaultdict(list)
    for track in listing.tracks:
        groups[track.instrument].append(track)
    rows = [_row(name, groups[name]) for name in sorted(groups)] + [_row("all", listing.tracks)]
    if listing.mixtures:
        rows.append(_row("mixtures with notes", [mixture.track for mixture in listing.mixtures]))
    header = ["instrument", "tracks", "pieces", *(f"{split} minutes" for split in get_args(Split))]
    lines = [text_table([header, *rows]), ""]
    if any(track.end for track in listing.tracks):
        lines += [held_out(listing.tracks), ""]
    lines += _counted("skipped", [f"{skipped.path}: {skipped.reason}" for skipped in listing.skipped])
    if listing.passed_over:
        lines += _counted("passed over, as neither audio nor MIDI", listing.passed_over)
    return "\n".join(lines)


def _counted(what: str, lines: Sequence[str]) -> list[str]:
    return [f"{len(lines):,} {what}", *lines[:_SHOWN], *(["--json names the rest."] if lines[_SHOWN:] else [])]


def _row(name: str, tracks: Sequence[Track]) -> list[str]:
    stretches = [stretch for track in tracks for stretch in track.stretches()]
    minutes = (sum(one.seconds for one in stretches if one.split == split) / 60 for split in get_args(Split))
    counts = len(tracks), len({track.piece for track in tracks})
    return [name, *(f"{count:,}" for count in counts), *(f"{each:,.1f}" for each in minutes)]
