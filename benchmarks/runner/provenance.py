"""What a metric's value depends on besides the case and the output."""

import platform
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import benchmarks
import timbrekit
from benchmarks.entries.base import Entry
from benchmarks.judges.shipped import FOLDER
from benchmarks.records.resampling import RESAMPLES
from benchmarks.suites.case import Case
from checkpoints.shipped import manifest
from timbrekit.hashing import digest, source_digest

_LIBRARIES = (
    "timbrezoo torch torchaudio lightning torchmetrics librosa essentia mir_eval scikit-learn numpy scipy soxr "
    "midirenderer music21 torchcrepe"
)


@cache
def versions() -> dict[str, str | None]:
    return {"python": platform.python_version(), **{name: _version(name) for name in _LIBRARIES.split()}}


@cache
def toolchain() -> str:
    """A hash of the library versions and of `timbrekit`'s source, on which every output depends."""
    return digest(versions(), source_digest(Path(timbrekit.__file__).parent))


@cache
def scorer_hash() -> str:
    """A hash of the judges and of the code and libraries that score."""
    return digest(toolchain(), manifest()[FOLDER], source_digest(Path(benchmarks.__file__).parent))


def output_hash(entry: Entry, case: Case) -> str:
    """A hash of everything that determines an entry's output for a case."""
    return digest(toolchain(), entry.identity(case), case.identity)


def provenance(seed: int) -> dict[str, Any]:
    """The date, versions and settings of a run. It holds no path and no host name, since results are shared."""
    return {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "judges": manifest()[FOLDER],
        "versions": versions(),
        "seed": seed,
        "resamples": RESAMPLES,
        "device": "cpu",
        "platform": f"{platform.system()} {platform.machine()}",
    }


def _version(name: str) -> str | None:
    try:
        return version(name)
    except PackageNotFoundError:
        return None
