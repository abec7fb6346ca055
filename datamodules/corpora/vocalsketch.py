"""VocalSketch (Cartwright and Pardo, 2015): people imitating sounds with their voices."""

from collections.abc import Sequence
from pathlib import Path

from datamodules.corpora.files import files_under, home_of, recorded
from datamodules.corpora.options import Request
from datamodules.splits import split_of
from datamodules.tracks import Listing
from timbrekit.audio import is_audio_file
from timbrekit.errors import UserError
from timbrekit.tables import read_rows


def read(root: Path, request: Request) -> Listing:
    """Split by participant, or by the sound imitated where the tables do not say who it was."""
    listing = Listing()
    files = files_under(root, listing)
    participants = _participants(files, listing)
    for path in filter(is_audio_file, files):
        folder = home_of(path).name.lower()
        if folder == "excluded":
            listing.skip(path, "the corpus's authors excluded it.")
        elif folder == "included":
            piece = participants.get(path.name) or path.stem.rpartition(" - ")[0] or path.stem
            with listing.skipping(path):
                listing.tracks.append(recorded(path, "voice", piece, split_of(piece)))
    return listing


def _participants(files: Sequence[Path], listing: Listing) -> dict[str, str]:
    found = {}
    # "vocal_imita": the second table's name is misspelt after that.
    for table in (path for path in files if path.name.startswith("vocal_imita") and path.suffix.lower() == ".csv"):
        with listing.skipping(table):
            (_, header), *rows = read_rows(table) or [(0, [])]
            if not {"filename", "participant_id"} <= set(header):
                raise UserError(f"{table} lacks the column filename or participant_id.")
            for row in (dict(zip(header, cells, strict=False)) for _, cells in rows):
                if row.get("participant_id"):
                    found[row.get("filename", "")] = f"participant {row['participant_id']}"
    return found
