"""How the data side scales: `python -m benchmarks.speed.data`. It makes its corpora in a temporary folder.

Each measurement comes from a process of its own, so that memory is that step's alone.
"""

import os
import tempfile
import time
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.speed.measuring import alone, peak_mb, timed
from datamodules.checking import check_data
from timbrekit.io.tables import text_table

_PARTS, _NOTES = 10, 400  # about 30 kB a file, as in Lakh
_TAKE_SECONDS = 60


def make_midi(root: Path, files: int) -> None:
    """Files in the layout of lmd_full, each with notes of its own."""
    from symusic import Note, Score, Track

    rng, score = np.random.default_rng(0), Score(480)
    for part in range(_PARTS):
        score.tracks.append(track := Track(program=8 * part))  # type: ignore[attr-defined]
        track.notes.extend(Note(480 * step, 400, 60, 90) for step in range(_NOTES))  # type: ignore[attr-defined]
    template = np.frombuffer(score.dumps_midi(), np.uint8).copy()  # type: ignore[attr-defined]
    ons = np.flatnonzero((template[:-1] == 60) & (template[1:] == 90))
    keys = ons.reshape(_PARTS * _NOTES, -1)  # each note's key byte, in its on and its off
    for _ in range(files):
        template[keys] = rng.integers(48, 84, (len(keys), 1))
        name = rng.bytes(16).hex()
        (root / name[0]).mkdir(parents=True, exist_ok=True)
        (root / name[0] / f"{name}.mid").write_bytes(template.tobytes())


def make_recordings(root: Path, hours: float) -> None:
    rng, times = np.random.default_rng(0), np.arange(_TAKE_SECONDS * 16_000) / 16_000
    root.mkdir(parents=True)
    for number in range(round(hours * 3600 / _TAKE_SECONDS)):
        phase = (rng.uniform(200, 800) * times % 1).astype(np.float32)
        soundfile.write(root / f"{number}.wav", 0.2 * (phase - 0.5), 16_000)


def index(root: Path) -> str:
    seconds, listing = timed(lambda: check_data("lakh", root))
    return f"{seconds:.1f} s for {len(listing.tracks):,} tracks, {peak_mb():.0f} MB"


def memory(root: Path) -> str:
    from datamodules.datamodule import TimbreData
    from timbrekit.batches import Needs

    for _ in TimbreData(str(root), steps_per_epoch=200).serve(Needs("clips", 16_000)).train_dataloader():
        pass
    return f"{peak_mb():.0f} MB"


def throughput(root: Path) -> str:
    import torch
    import yaml

    from datamodules.datamodule import TimbreData
    from zoo.registry import build_config, configs_of, find_card

    card = find_card("ddsp")
    config = yaml.safe_load(configs_of(card)["small"].read_text(encoding="utf-8"))
    method = build_config(configs_of(card)["small"])
    settings = {key: config["data"][key] for key in ("gain_db", "seconds", "batch_size")}
    loader = TimbreData(str(root), steps_per_epoch=200, **settings).serve(method.needs).train_dataloader()
    optimizer = torch.optim.Adam(method.parameters())
    seconds, batches = timed(lambda: list(loader))
    making, steps = seconds / len(batches), []
    for batch in batches[:20]:
        started = time.perf_counter()
        optimizer.zero_grad()
        method.training_step(batch).backward()
        optimizer.step()
        steps.append(time.perf_counter() - started)
    step = float(np.median(steps))
    return f"{1000 * making:.1f} ms a batch, {1000 * step:.0f} ms a step: {step / making:.0f} times faster"


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=100_000, help="number of MIDI files to index; 30 kB of disk each")
    parser.add_argument(
        "--hours", type=float, default=8.0, help="hours of audio in the larger corpus; 350 MB of disk each"
    )
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        os.environ["TIMBREZOO_CACHE"] = str(Path(name, "cache"))
        midi, few, small, large = (Path(name, part) for part in ("lmd_full", "few", "small", "large"))
        make_midi(midi, given.files)
        for root, hours in ((few, 0.05), (small, given.hours / 16), (large, given.hours)):
            make_recordings(root, hours)
        rows = [
            (f"indexing {given.files:,} MIDI files, the first time", alone(index, midi)),
            ("the same again", alone(index, midi)),
            ("cached batches beside ddsp/small's steps", alone(throughput, few)),
            (f"peak memory over {given.hours / 16:g} hours of audio", alone(memory, small)),
            (f"peak memory over {given.hours:g} hours", alone(memory, large)),
        ]
    print(text_table([("measure", "result"), *rows]))


if __name__ == "__main__":
    main()
