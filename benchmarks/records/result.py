"""A result file: one entry on one suite. `docs/results.md` describes the format."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import benchmarks
from benchmarks.records.aggregation import Distances, Estimate, summarise, summarise_distances
from benchmarks.records.row import HASH_LENGTH, Checked, Row, Status, is_metric_value
from timbrekit.audio import Audio, write_audio
from timbrekit.errors import UserError, first_line
from timbrekit.hashing import digest, file_digest
from timbrekit.io.files import check_file_name, write_atomically
from timbrekit.io.text import read_text
from zoo.card import NETWORKS
from zoo.registry import cards

# Format 1 has no `recordings`, `credits`, `distances` or `latency_ms`, and reads as if they were empty. Formats 1 and 2
# have no `network`, which is worked out from the stored arguments.
FORMAT = 3
PUBLISHED = Path(benchmarks.__file__).with_name("results")
INPUTS = "inputs"  # the folder, beside those of the entries
OUTPUT = "output"
ROLES = ("content", "reference", "truth")


@dataclass(frozen=True)
class SuiteStamp(Checked):
    name: str
    version: int
    fingerprint: str


@dataclass(frozen=True)
class MethodStamp(Checked):
    """Identifies the entry that a result belongs to.

    Args:
        name: Name of the entry.
        kind: Kind of entry: `per-target`, `reference-driven`, `oracle`, or None if it is not known.
        method: The zoo's name for the method, or None if the entry is not a zoo method.
        self_reported: Whether the outputs were made elsewhere and only scored here.
        heard_soundfont: Whether the model was trained on audio from the suite's SoundFont. None if that is not known or
            does not apply.
        network: Whose network the entry has: `published`, `adapted`, `ours` or `baseline`. None for a function or a
            folder of outputs, whose network is not known.
    """

    name: str
    kind: str | None = None
    method: str | None = None
    self_reported: bool = False
    heard_soundfont: bool | None = None
    network: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.network not in (None, *NETWORKS):
            raise ValueError(f"'network' is not one of {', '.join(NETWORKS)}")


@dataclass(frozen=True)
class Credit(Checked):
    """Who made some public recordings, and on what terms they may be used.

    Args:
        credit: The people to credit.
        terms: The licence, as the recordings' publisher states it.
        address: Web address at which the recordings are published.
        hostable: Whether the terms allow putting the audio on a website.
    """

    credit: str
    terms: str
    address: str
    hostable: bool

    def __str__(self) -> str:
        return f"{self.credit}: {self.terms}. {self.address}"


@dataclass(frozen=True)
class Result:
    """One entry on one suite.

    `distances` has `fad` and `kad` for each target. `latency_ms` is the latency that was taken out of every output
    before scoring, and is None unless the run was aligned.
    """

    suite: SuiteStamp
    method: MethodStamp
    provenance: dict[str, Any]
    cases: tuple[Row, ...]
    credits: dict[str, Credit] = field(default_factory=dict)
    distances: Distances | None = None
    latency_ms: float | None = None

    @cached_property
    def summary(self) -> dict[str, Estimate]:
        """An estimate of each metric. It is computed from the rows and `distances`, so it cannot disagree with them."""
        return summarise(self.cases) | summarise_distances(self.distances)

    @property
    def alignment(self) -> str:
        """How every table marks an aligned run. It is empty for any other."""
        return "" if self.latency_ms is None else f"aligned by {round(self.latency_ms)} ms"

    @property
    def label(self) -> str:
        """The entry's name in a table."""
        return self.method.name + (f" ({self.alignment})" if self.alignment else "")

    @property
    def counts(self) -> Counter[Status]:
        return Counter(row.status for row in self.cases)

    def credits_of(self, row: Row) -> dict[str, Credit]:
        """The credit of each of a case's inputs that is a public recording, by role."""
        return {role: self.credits[key] for role, key in (row.credits or {}).items()}

    def write(self, path: Path) -> None:
        """Write strict JSON, with a line for each case and each metric, so that a change shows well in a diff."""
        head = {
            "format": FORMAT,
            "suite": asdict(self.suite),
            "method": asdict(self.method),
            "provenance": self.provenance,
            **({"credits": {key: asdict(credit) for key, credit in self.credits.items()}} if self.credits else {}),
            "latency_ms": self.latency_ms,
            "distances": asdict(self.distances) if self.distances else None,
        }
        cases = ",\n".join(f"  {_json(row.as_stored())}" for row in self.cases)
        summary = ",\n".join(f"  {_json(key)}: {_json(asdict(value))}" for key, value in self.summary.items())
        lines = [f"{_json(key)}: {_json(value)}" for key, value in head.items()]
        lines += [f'"cases": [\n{cases}\n ]', f'"summary": {{\n{summary}\n }}']
        write_atomically(path, ("{" + ",\n ".join(lines) + "}\n").encode())


def read_result(path: Path | str) -> Result:
    """Read a result file that `benchmark` wrote. Raises `UserError` if it is malformed or of a newer format.

    Args:
        path: Path of the result's JSON file.

    Returns:
        One entry's result on one suite. `cases` has a row for each case, and `summary` has each metric's mean with its
        95 % bootstrap interval.
    """
    with reading(Path(path), FORMAT, "a timbrezoo result", "Run the benchmark again.") as stored:
        rows = tuple(Row(**row) for row in stored["cases"])
        if len({row.id for row in rows}) < len(rows):
            raise ValueError("a case appears twice")
        credits = {key: Credit(**credit) for key, credit in stored.get("credits", {}).items()}
        if not all(key in credits for row in rows for key in (row.credits or {}).values()):
            raise ValueError("a case names a credit that is missing")
        method = stored["method"] if stored["format"] > 2 else {"network": _network_in(stored), **stored["method"]}
        stamps = SuiteStamp(**stored["suite"]), MethodStamp(**method)
        if not is_metric_value(latency := stored.get("latency_ms")):
            raise ValueError("'latency_ms' is not a number")
        distances = Distances.of(stored["distances"]) if stored.get("distances") else None
        return Result(*stamps, dict(stored["provenance"]), rows, credits, distances, latency)


def _network_in(stored: Any) -> str | None:
    """The network of a result that is older than that field."""
    if stored["method"].get("kind") == "oracle":
        return "baseline"
    card, arguments = cards().get(stored["method"].get("method")), dict(stored["provenance"]).get("arguments")
    return card.network_of(arguments if isinstance(arguments, dict) else {}) if card else None


@contextmanager
def reading(path: Path, newest: int, what: str, cure: str) -> Iterator[Any]:
    """Yield the JSON of a file that states its format. An error in parsing or using it becomes a `UserError`."""
    try:
        stored = json.loads(read_text(path), parse_constant=_refuse)
        if stored["format"] > newest:
            raise UserError(
                f"{path} has format {stored['format']}, and this release reads up to {newest}. Upgrade timbrezoo."
            )
        json.dumps(stored, allow_nan=False, ensure_ascii=False).encode()  # refuses 1e999 and lone surrogates
        yield stored
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise UserError(f"{path} is not {what} ({first_line(error)}). {cure}") from error


def _json(value: object) -> str:
    return json.dumps(value, allow_nan=False)


def _refuse(constant: str) -> None:
    raise ValueError(f"{constant} is not strict JSON")


# The audio beside a result file. A row names its sounds by hash, so that listeners hear only what was scored.


@dataclass(frozen=True)
class StoredSound:
    path: Path
    hash: str


@dataclass(frozen=True)
class StoredSounds:
    """The stored audio of one entry. `folder` is the suite's folder, which holds the result files."""

    folder: Path
    entry: str

    def keep_inputs(self, inputs: Mapping[str, Audio | None]) -> dict[str, str]:
        """Store the sounds by their roles, once for all entries, and return their hashes."""
        hashes = {}
        for role, audio in inputs.items():
            if audio is not None:
                hashes[role] = digest(audio.samples, audio.sample_rate)[:HASH_LENGTH]
                if not self._input(hashes[role]).is_file():
                    write_audio(self._input(hashes[role]), audio)
        return hashes

    def has_inputs(self, row: Row) -> bool:
        return all(self.find(row, role) for role in row.sounds or () if role != OUTPUT)

    def find(self, row: Row, role: str) -> StoredSound | None:
        """The row's stored sound for `role`. None if the file is gone, or is no longer the output that was scored."""
        if not (wanted := (row.sounds or {}).get(role)):
            return None
        try:
            if role != OUTPUT:
                return StoredSound(self._input(wanted), wanted) if self._input(wanted).is_file() else None
            for name in (self.entry, row.id):
                check_file_name(name, "the name")
            path = self.folder / self.entry / f"{row.id}.wav"
            return StoredSound(path, wanted) if path.is_file() and file_digest(path).startswith(wanted) else None
        except (UserError, OSError, UnicodeError):
            return None

    def _input(self, wanted: str) -> Path:
        return self.folder / INPUTS / f"{wanted}.wav"
