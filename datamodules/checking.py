"""`timbrezoo data check`: lists the tracks that a corpus reader finds, and the files that it skips."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

from datamodules.corpora.names import CORPORA
from datamodules.corpora.options import CorpusQuery
from datamodules.corpora.reading import Place
from datamodules.splits import Split
from datamodules.tracks import Listing, Track
from timbrekit.errors import unknown_name
from timbrekit.io.tables import text_table

_SKIPPED_SHOWN = 50


def check_data(corpus: str, root: str | Path) -> Listing:
    """List a corpus's tracks and mixtures, and the files that were skipped. Audio is judged by its header alone.

    Args:
        corpus: The corpus's layout: `urmp`, `phenicx`, `vocalset`, `vocalsketch`, `lakh`, `musescore`, or `folder` for
            your own audio or MIDI.
        root: The folder that holds the corpus. For `folder`, it may also be one file.

    Returns:
        A listing of `tracks` (each with its `path`, `instrument`, `piece`, `split` and `seconds`), `mixtures` that have
        note annotations, and `skipped` files (each with its `path` and `reason`).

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
    }


def summary(listing: Listing) -> str:
    groups: dict[str, list[Track]] = defaultdict(list)
    for track in listing.tracks:
        groups[track.instrument].append(track)
    rows = [_row(name, groups[name]) for name in sorted(groups)] + [_row("all", listing.tracks)]
    if listing.mixtures:
        rows.append(_row("mixtures with notes", [mixture.track for mixture in listing.mixtures]))
    header = ["instrument", "tracks", "pieces", *(f"{split} minutes" for split in get_args(Split))]
    lines = [text_table([header, *rows]), "", f"{len(listing.skipped):,} skipped"]
    lines += [f"{skipped.path}: {skipped.reason}" for skipped in listing.skipped[:_SKIPPED_SHOWN]]
    if len(listing.skipped) > _SKIPPED_SHOWN:
        lines.append("--json names the rest.")
    return "\n".join(lines)


def _row(name: str, tracks: Sequence[Track]) -> list[str]:
    minutes = (sum(track.seconds for track in tracks if track.split == split) / 60 for split in get_args(Split))
    counts = len(tracks), len({track.piece for track in tracks})
    return [name, *(f"{count:,}" for count in counts), *(f"{each:,.1f}" for each in minutes)]
