"""What a run has finished, so that a stopped run resumes and a repeated one is quick."""

import json
import platform
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import benchmarks
import timbrekit
from benchmarks.entries import Entry
from benchmarks.judges.shipped import FOLDER
from benchmarks.judges.tagger import tagger_file
from benchmarks.records.bootstrap import RESAMPLES
from benchmarks.records.row import Row
from benchmarks.suites.case import Case
from checkpoints.shipped import manifest
from timbrekit.errors import UserError
from timbrekit.hashing import digest, file_digest, source_digest
from timbrekit.io.files import write_atomically

_LIBRARIES = (
    "timbrezoo torch torchaudio lightning torchmetrics librosa essentia mir_eval scikit-learn numpy scipy soxr "
    "midirenderer music21 torchcrepe"
)


@dataclass(frozen=True)
class CaseRecord:
    """One finished case. A case without an output has only its row.

    Args:
        row: The case's status and metrics.
        made_from: Hash of everything that determined the output.
        output: Hash of the stored audio file.
        scored_by: Hash of everything else that determined the metrics.
        seconds: Time taken to make the output, in seconds.
        audio_seconds: Length of the output, in seconds.
        embedded: The output's samples for `fad` and `kad`, packed as text.
    """

    row: Row
    made_from: str = ""
    output: str = ""
    scored_by: str = ""
    seconds: float = 0.0
    audio_seconds: float = 0.0
    embedded: str = ""

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "CaseRecord":
        return cls(**{**stored, "row": Row(**stored["row"])})


class ProgressLog:
    """The log of an entry's finished cases, kept in its folder of outputs.

    Each rank appends to a file of its own and reads those of all earlier runs. If a killed process leaves a line
    incomplete, only that case is run again.
    """

    def __init__(self, folder: Path, rank: int = 0) -> None:
        self.folder, self._path = folder, folder / f"progress-{rank}.jsonl"
        self._earlier: dict[str, list[CaseRecord]] = {}
        for path in self._files():
            with suppress(OSError):
                for line in path.read_bytes().splitlines():
                    with suppress(ValueError, TypeError, KeyError, AttributeError):
                        record = CaseRecord.of(json.loads(line))
                        self._earlier.setdefault(record.row.id, []).append(record)

    def audio_of(self, case_id: str) -> Path:
        return self.folder / f"{case_id}.wav"

    def find(self, case_id: str, made_from: str, scored_by: str) -> CaseRecord | None:
        """A record with this `made_from` whose output is still the stored file, preferably with this `scored_by`."""
        found = [record for record in self._stored(case_id) if record.made_from == made_from]
        return max(found, key=lambda record: record.scored_by == scored_by, default=None)

    def add(self, record: CaseRecord) -> None:
        try:
            with self._path.open("ab") as file:
                file.write(b"\n" + _line(record))
        except OSError as error:
            raise UserError(f"cannot write {self._path}: {error.strerror}. Choose another --out.") from error

    def drop(self, case_id: str) -> None:
        """Remove our own earlier output of a case that no longer has one, so that it is not taken for this run's."""
        if self._stored(case_id):
            self.audio_of(case_id).unlink(missing_ok=True)

    def tidy(self, finished: Iterable[CaseRecord]) -> None:
        """Once every rank is done, merge the logs into one file. This run's records replace earlier ones of a case."""
        latest = self._earlier | {record.row.id: [record] if record.output else [] for record in finished}
        if files := self._files():
            write_atomically(self._path, b"\n".join(_line(record) for records in latest.values() for record in records))
        for path in set(files) - {self._path}:
            path.unlink(missing_ok=True)

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob("progress-*.jsonl"))

    def _stored(self, case_id: str) -> list[CaseRecord]:
        try:
            output = file_digest(self.audio_of(case_id))
        except OSError:
            return []
        return [record for record in self._earlier.get(case_id, []) if record.output == output]


def _line(record: CaseRecord) -> bytes:
    return json.dumps(asdict(record), allow_nan=False).encode()


# What a metric's value depends on besides the case and the output.


@cache
def versions() -> dict[str, str | None]:
    return {"python": platform.python_version(), **{name: _version(name) for name in _LIBRARIES.split()}}


@cache
def toolchain() -> str:
    """A hash of the library versions and of `timbrekit`'s source, on which every output depends."""
    return digest(versions(), source_digest(Path(timbrekit.__file__).parent))


def scorer_hash() -> str:
    """A hash of the judges, of the code and libraries that score, and of whether the tagger is there."""
    code = source_digest(Path(benchmarks.__file__).parent)
    return digest(toolchain(), manifest()[FOLDER], code, tagger_file().is_fetched)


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
