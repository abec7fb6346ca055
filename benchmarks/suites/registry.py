"""The built-in suites, in the order in which they are listed. Nothing here is slow to import."""

from dataclasses import dataclass, field
from typing import Any, Literal

# Of every suite, a user's own too, since all share the judges and the formulas. Results of two versions never mix.
VERSION = 4
VALIDATION = "-val"  # the suffix that names a suite's validation split, which all tuning uses
FOREIGN_SOUNDFONT = "fluidr3"
CORPUS_SUITES = ("urmp", "vocalset", "lakh", "musescore")
REAL_PAIRED, PAIRED = "real-paired", "paired"  # the suite of fetched melodies, and what `paired:FOLDER` starts with


def split_named(suite: str) -> Literal["val", "test"]:
    return "val" if suite.endswith(VALIDATION) else "test"


@dataclass(frozen=True)
class BuiltIn:
    """A suite and its validation split.

    Args:
        name: Its name after `--suite`.
        summary: One line on its cases.
        builder: `module:function` in `benchmarks.suites`, called as `function(name, **options)`.
        options: Further arguments of the builder.
        fetched: Whether it needs `timbrezoo data fetch`. Otherwise it is rendered from the embedded scores.
        published: Whether `make results` runs it.
    """

    name: str
    summary: str
    builder: str
    options: dict[str, Any] = field(default_factory=dict, hash=False)
    fetched: bool = False
    published: bool = True


_RENDERED = "rendered:embedded_suite"
_ALL = (
    BuiltIn(
        REAL_PAIRED,
        "168 melodies whose ground truth is a real performance, half to violin, cello, trumpet and saxophone",
        "real:real_suite",
        fetched=True,
    ),
    BuiltIn(
        "real", "96 melodies of real players, to violin, cello, trumpet and saxophone", "real:real_suite", fetched=True
    ),
    BuiltIn(
        "real-any", "120 clips of real players, chords too, to each of 15 instruments", "real:real_suite", fetched=True
    ),
    BuiltIn("quick", "the first 12 cases of solo", _RENDERED, {"family": "solo", "size": 12}, published=False),
    BuiltIn("solo", "96 melodies of 4 s, to violin, cello, trumpet and saxophone", _RENDERED, {"family": "solo"}),
    BuiltIn(
        "solo-foreign",
        "solo, rendered from FluidR3, which no per-target method trained on",
        _RENDERED,
        {"family": "solo", "soundfont": FOREIGN_SOUNDFONT},
    ),
    BuiltIn("poly", "48 clips of 4 s in two to four voices, piano to guitar and back", _RENDERED, {"family": "poly"}),
    BuiltIn(
        "unseen",
        "48 clips of 8 s between instruments that no method or judge trained on",
        _RENDERED,
        {"family": "unseen"},
    ),
    BuiltIn(
        "ensemble",
        "48 clips of 10 s of several instruments at once, to transcribe and to re-orchestrate",
        "rendered:ensemble_suite",
    ),
)
SUITES = {suite.name: suite for suite in _ALL}
FETCHED = {suite.name: suite.summary for suite in _ALL if suite.fetched}
EMBEDDED = {suite.name: suite.summary for suite in _ALL if not suite.fetched}
PUBLISHED_SUITES = [suite.name for suite in _ALL if suite.published]
