"""How fast each instrument renders on recorded notes: `python -m benchmarks.speed.recorded_notes [LIBRARY]`."""

import time
from argparse import ArgumentParser

from datamodules.corpora.bach import bach_tracks
from datamodules.corpora.options import RenderOptions
from timbrekit.errors import UserError
from timbrekit.instruments import INSTRUMENTS
from timbrekit.io.tables import text_table
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.rendering.note_library import find_library, is_missing


def real_time_factor(library: str, instrument: str) -> float:
    """Seconds of audio for each second of processor time, once the notes are measured and the scores are read."""
    tracks = bach_tracks([instrument], "val", RenderOptions([library]))
    for track in tracks:
        track.source.load(SAMPLE_RATE)
    started = time.process_time()
    samples = sum(len(track.source.load(SAMPLE_RATE)) for track in tracks)
    return samples / SAMPLE_RATE / (time.process_time() - started)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("library", nargs="?", default="recorded", help="the notes to play (default: recorded)")
    name = parser.parse_args().library
    try:
        library = find_library(name)
        held = [row.name for row in INSTRUMENTS if not is_missing(row.programs[0], [library])]
        rows = [(instrument, f"{real_time_factor(name, instrument):.0f}") for instrument in held]
    except UserError as error:
        parser.error(str(error))
    print(text_table([("instrument", "real-time factor"), *rows]))


if __name__ == "__main__":
    main()
