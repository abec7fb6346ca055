"""Resolving the value of `--suite` to a suite."""

import logging
import re
from pathlib import Path
from pkgutil import resolve_name

from benchmarks.suites.case import Suite
from benchmarks.suites.drawn import corpus_suite, folder_suite
from benchmarks.suites.listed import listed_suite
from benchmarks.suites.paired import paired_suite
from benchmarks.suites.registry import CORPUS_SUITES, PAIRED, SUITES, VALIDATION, split_named
from benchmarks.suites.rendered import SOLO, rendered_suite
from datamodules.corpora.reading import Place
from timbrekit.errors import UserError, unknown_name
from timbrekit.rendering.note_library import find_library

log = logging.getLogger(__name__)


def find_suite(name: str | Path, seed: int = 0) -> Suite:
    """The suite that `name` refers to.

    `name` is a built-in suite, `solo:SOUNDFONT`, a CSV file, `paired:FOLDER`, `CORPUS:ROOT` or a folder. The cases of
    the last three are drawn at random from `seed`. A folder or file with the name of a suite of real performances is
    taken first.
    """
    if isinstance(name, str):
        base, colon, argument = name.partition(":")
        plain, split = base.removesuffix(VALIDATION), split_named(base)
        if (listed := SUITES.get(plain)) and not colon:
            if not (listed.fetched and Path(name).exists()):
                return resolve_name(f"{__package__}.{listed.builder}")(name, **listed.options)
            log.warning(
                "the suite is your own ./%s, not the built-in suite of that name. For that one, run in another folder.",
                name,
            )
        if plain == "solo" and colon:
            font = find_library(argument)
            label = re.sub(r"[^\w]+", "-", font.name.lower())
            return rendered_suite(f"solo-on-{label}{base.removeprefix(plain)}", SOLO, split, font)
        if base == PAIRED and colon:
            if not Path(name).exists():
                return paired_suite(argument, seed)
            log.warning("the suite is your own ./%s, and has no ground truth. Rename it to pair the melodies.", name)
        if plain in CORPUS_SUITES and (colon or not Path(name).exists()):
            root = Place.of(f"{plain}:{argument}" if argument else plain).root
            assert root is not None
            return corpus_suite(base, plain, root, split, seed)
    path = Path(name)
    try:
        if str(name) and path.is_dir():
            return folder_suite(path, seed)
        if path.is_file():
            return listed_suite(path)
    except OSError as error:
        raise UserError(f"cannot read {error.filename}: {error.strerror}. Check the path.") from error
    if path.suffix or len(path.parts) > 1:
        raise UserError(f"there is no folder or file {path}. Check the path after --suite.")
    names = [f"{each}{suffix}" for suffix in ("", VALIDATION) for each in SUITES]
    raise UserError(f"{unknown_name('suite', str(name), names)} Or name a folder of recordings, or a CSV file.")
