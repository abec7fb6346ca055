"""An index of many MIDI files, kept in the cache. Only files that are new or changed are parsed again."""

import hashlib
import json
import multiprocessing
import os
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from timbrekit.errors import UserError
from timbrekit.hashing import digest
from timbrekit.io.cache import cache_folder, file_stamp, write_entry
from timbrekit.progress import progress
from timbrekit.symbolic.midi_files import MidiScore, midi_bytes, parse_midi

_VERSION = 2
_BATCH = 500
_MOST_WORKERS = 8
_TELLING_STEPS = 24  # intervals, of at least five sizes, needed for a melody to identify a song


class Indexed(NamedTuple):
    """The index entry of one file. It is a tuple, since there are very many and they are stored as JSON.

    `tune` is the same for files whose part with the most notes has the same intervals, in any key, tempo or program.
    `programs` and `counts` hold each pitched part's program and note count. A file with a `fault` has neither.
    `patterns` is true of a type 2 file.
    """

    stamp: str
    fault: str = ""
    md5: str = ""
    tune: str = ""
    seconds: float = 0.0
    programs: Sequence[int] = ()
    counts: Sequence[int] = ()
    patterns: bool = False


def index_midi(root: Path, paths: Sequence[str]) -> list[Indexed]:
    """The index entry of each of `paths`, which are under `root`."""
    file = cache_folder() / "midi" / f"{digest(_VERSION, str(root.resolve()))[:32]}.json"
    known: dict[str, Indexed] = {}
    with suppress(OSError, ValueError, TypeError, AttributeError):
        known = {name: Indexed(*fields) for name, fields in json.loads(file.read_bytes()).items()}
    skip = len(str(root))
    stale = [path for path in paths if path[skip:] not in known or known[path[skip:]].stamp != file_stamp(path)]
    known.update((path[skip:], entry) for path, entry in zip(stale, _index_all(stale), strict=True))
    if stale:
        write_entry(
            file, json.dumps({path[skip:]: known[path[skip:]] for path in paths}, separators=(",", ":")).encode()
        )
    return [known[path[skip:]] for path in paths]


def index_file(path: str) -> Indexed:
    stamp = file_stamp(path)
    try:
        data = midi_bytes(path)
        score = parse_midi(data, path)
    except UserError as error:
        return Indexed(stamp, str(error).replace(path, "it"))
    programs, counts = [part.program for part in score.parts], [part.count for part in score.parts]
    md5 = hashlib.md5(data, usedforsecurity=False).hexdigest()  # Lakh's own name for a file
    return Indexed(stamp, "", md5, _tune(score), round(score.seconds, 2), programs, counts, score.patterns)


def _tune(score: MidiScore) -> str:
    steps = np.diff(max(score.parts, key=lambda part: part.count).pitches).tobytes()
    telling = len(steps) >= _TELLING_STEPS and len(set(steps)) >= 5
    return hashlib.blake2b(steps, digest_size=8).hexdigest() if telling else ""


def _index_batch(paths: Sequence[str]) -> list[Indexed]:
    return [index_file(path) for path in paths]


def _index_all(paths: Sequence[str]) -> Iterator[Indexed]:
    batches = [paths[start : start + _BATCH] for start in range(0, len(paths), _BATCH)]
    # Only by forking: a spawned worker would run the user's script again.
    if len(batches) < 4 or sys.platform != "linux" or multiprocessing.current_process().daemon:
        for batch in progress(batches, "indexing MIDI", "batch"):
            yield from _index_batch(batch)
        return
    workers = min(len(os.sched_getaffinity(0)), _MOST_WORKERS)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"))
    try:
        for job in progress([pool.submit(_index_batch, batch) for batch in batches], "indexing MIDI", "batch"):
            yield from job.result()
    finally:
        pool.shutdown(cancel_futures=True)
