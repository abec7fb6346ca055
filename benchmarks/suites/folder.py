"""A suite drawn from a user's recordings, laid out as `FOLDER/<instrument>/*`."""

import logging
from pathlib import Path

from benchmarks.suites.case import Suite
from benchmarks.suites.drawn import VERSION, Excerpt, draw_cases, gather, sounding_crops
from datamodules.corpora.files import files_under
from datamodules.tracks import Listing
from timbrekit.audio import audio_among, warn_of_passed_over
from timbrekit.errors import UserError
from timbrekit.hashing import generator
from timbrekit.instruments import canonical_name

log = logging.getLogger(__name__)


def recordings_in(folder: Path) -> dict[str, list[Path]]:
    """The audio files under each instrument's folder, at any depth."""
    listing, found = Listing(), dict[str, list[Path]]()
    audio, others = audio_among(files_under(folder, listing))
    warn_of_passed_over(folder, others)
    for path in audio:
        if path.parent == folder:
            listing.skip(path, "it lies in no instrument's folder.")
        else:
            found.setdefault(canonical_name(path.relative_to(folder).parts[0]), []).append(path)
    for skipped in listing.skipped if found else ():
        log.warning("%s is left out: %s", skipped.path, skipped.reason)
    return dict(sorted(found.items()))


def folder_suite(folder: Path, seed: int = 0) -> Suite:
    rng = generator("folder", seed)
    named = {name: [(name, path) for path in paths] for name, paths in recordings_in(folder).items()}
    excerpts = gather(
        named, lambda item: [Excerpt(crop, item[0], crop.recording) for crop in sounding_crops(item[1])], rng
    )
    if not (cases := draw_cases(excerpts, rng)):
        raise UserError(
            f"{folder} must hold recordings of at least two instruments, as {folder / '<instrument>' / '*.wav'}."
        )
    return Suite(folder.resolve().name, VERSION, cases)
