"""A suite drawn from a user's recordings, laid out as `FOLDER/<instrument>/*`."""

import logging
import re
from pathlib import Path

import numpy as np

from benchmarks.suites.case import Case, Suite
from benchmarks.suites.sounds import Recorded
from timbrekit.audio import is_audio_file, read_audio
from timbrekit.errors import UserError
from timbrekit.hashing import generator
from timbrekit.instruments import canonical_name
from timbrekit.level import is_silent, most_sounding_start
from timbrekit.pitch import SAMPLE_RATE

log = logging.getLogger(__name__)

VERSION = 1
MOST_CASES = 96
SECONDS = 8.0


def recordings_in(folder: Path) -> dict[str, list[Path]]:
    """The audio files under each instrument's folder, at any depth. Hidden files and folders are passed over."""
    found: dict[str, list[Path]] = {}
    for home in sorted(path for path in folder.iterdir() if path.is_dir() and not path.name.startswith(".")):
        for path in sorted(home.rglob("*")):
            hidden = any(part.startswith(".") for part in path.relative_to(home).parts)
            if is_audio_file(path) and not hidden and not path.is_dir():
                found.setdefault(canonical_name(home.name), []).append(path)
    return dict(sorted(found.items()))


def folder_suite(folder: Path, seed: int = 0) -> Suite:
    """Each instrument is the target equally often. There are as many cases as recordings, up to `MOST_CASES`."""
    rng = generator("folder", seed)
    listed = recordings_in(folder)
    share = max(2, -(-2 * MOST_CASES // max(len(listed), 1)))  # more of one instrument could not all be used
    crops = {name: usable for name, paths in listed.items() if (usable := _crops(paths, share, rng))}
    if len(crops) < 2:
        raise UserError(
            f"{folder} must hold recordings of at least two instruments, as {folder / '<instrument>' / '*.wav'}; "
            f"it has {len(crops)}."
        )
    names = list(crops)
    everything = [(name, crop) for name in names for crop in crops[name]]
    waiting: list[tuple[str, Recorded]] = []
    cases = []
    for number in range(min(len(everything), MOST_CASES)):
        turn, place = divmod(number, len(names))
        target = names[place]
        if all(name == target for name, _ in waiting):
            waiting += [everything[index] for index in rng.permutation(len(everything))]
        source, content = waiting.pop(next(index for index, (name, _) in enumerate(waiting) if name != target))
        label = re.sub(r"[^\w]+", "-", f"{number:03d}-{source[:30]}-to-{target[:30]}").strip("-")
        reference = crops[target][turn % len(crops[target])]
        cases.append(Case(label, content, reference, content.recording, target, source))
    return Suite(folder.resolve().name, VERSION, tuple(cases))


def _crops(paths: list[Path], most: int, rng: np.random.Generator) -> list[Recorded]:
    """The most sounding stretch of some files in random order. A bad file is named and left out."""
    crops: list[Recorded] = []
    for index in rng.permutation(len(paths)):
        try:
            samples = read_audio(paths[index]).at(SAMPLE_RATE)
            if is_silent(samples):
                raise UserError(f"{paths[index]} is silent.")
        except UserError as error:
            log.warning("%s It is left out of the suite.", error)
            continue
        start = most_sounding_start(samples, round(SECONDS * SAMPLE_RATE))
        crops.append(Recorded(paths[index], start / SAMPLE_RATE, SECONDS))
        if len(crops) == most:
            break
    return crops
