"""How fast each shipped method transfers: `python -m benchmarks.speed.methods`.

The time is that of `timbrezoo.transfer` on a loaded model: resampling, pitch tracking and chunking included. A method
that transcribes gets a second row, for `timbrezoo.transcribe`.
"""

from argparse import ArgumentParser

import numpy as np

from benchmarks.speed.measuring import alone, peak_mb, seconds_of
from timbrekit.audio import Audio
from timbrekit.tables import text_table
from zoo.registry import cards

_RATE = 44_100


def melodies(seconds: float) -> tuple[Audio, Audio]:
    """The contents of `quick-val` end to end, as a user's file at 44.1 kHz, and one reference."""
    from benchmarks.suites.finding import find_suite

    cases = find_suite("quick-val").cases
    joined = np.concatenate([case.content.load().at(_RATE) for case in cases])
    return Audio(np.resize(joined, round(seconds * _RATE)), _RATE), cases[0].reference.load()


def measure(name: str, content: Audio, reference: Audio, threads: int, notes: bool = False) -> tuple[float, float]:
    """Seconds of audio made, or with `notes` transcribed, in a second, and the peak memory in MB."""
    import torch

    from zoo.loading import set_up
    from zoo.playing import play
    from zoo.transcribing import transcribe

    torch.set_num_threads(threads)
    setup = set_up(name)
    model = setup.load(setup.targets[-1] if setup.targets else None)
    seconds = seconds_of(lambda: transcribe(model, content) if notes else play(model, content, reference))
    return content.seconds / seconds, peak_mb()


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    trained = [card.name for card in cards().values() if card.is_trained]
    parser.add_argument("methods", nargs="*", default=trained, help="by default those that have weights")
    parser.add_argument("--seconds", type=float, default=60.0, help="of audio")
    parser.add_argument("--threads", type=int, default=1)
    given = parser.parse_args()
    clips, rows = alone(melodies, given.seconds), [("method", "times real time", "peak MB")]
    for name in given.methods:
        card = cards().get(name)
        for notes in (False, True) if card and card.transcribes else (False,):
            factor, megabytes = alone(measure, name, *clips, given.threads, notes)
            rows.append((f"{name}, to notes" if notes else name, f"{factor:.1f}", f"{megabytes:.0f}"))
    print(text_table(rows))


if __name__ == "__main__":
    main()
