"""VocalSketch (Cartwright and Pardo, 2015): people imitating sounds with their voices."""

from collections.abc import Sequence
from pathlib import Path

from datamodules.corpora.files import files_under, home_of, recorded
from datamodules.corpora.options import CorpusQuery
from datamodules.tracks import Listing, split_of
from timbrekit.audio import is_audio_file
from timbrekit.io.tables import Table, as_label
from timbrekit.io.text import plain_words

_COLUMNS = {"filename": "file ?name", "participant_id": "participant ?id"}


def read(root: Path, request: CorpusQuery) -> Listing:
    """List the imitations, split by participant, or by the sound imitated where the tables name no participant."""
    listing = Listing()
    files = files_under(root, listing)
    participants = _participants(files, listing)
    for path in filter(is_audio_file, files):
        folder = home_of(path).name.lower()
        if folder == "excluded":
            listing.skip(path, "the corpus's authors excluded it.")
        elif folder == "included":
            piece = participants.get(plain_words(path.name)) or path.stem.rpartition(" - ")[0] or path.stem
            with listing.skipping(path):
                listing.tracks.append(recorded(path, "voice", piece, split_of(piece)))
    return listing


def _participants(files: Sequence[Path], listing: Listing) -> dict[str, str]:
    """The participant who recorded each file, keyed by the `plain_words` of the file's name."""
    found = {}
    # "vocal_imita": the second table's name is misspelt after that.
    for path in (one for one in files if one.name.lower().startswith("vocal_imita") and one.suffix.lower() == ".csv"):
        with listing.skipping(path):
            table = Table.read(path, _COLUMNS)
            table.require(*_COLUMNS)
            for _, cells in table.rows:
                row = dict(zip(table.names, cells, strict=False))
                if person := as_label(row.get("participant_id", "")):
                    found[plain_words(row.get("filename", ""))] = f"participant {person}"
    return found
