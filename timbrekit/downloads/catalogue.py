"""Which files each data set has, and where fetched files are kept."""

import csv
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from platformdirs import user_data_path

from timbrekit.errors import UserError
from timbrekit.io.tables import text_table

DATA_SETS = {
    "real": "real performances, for the suites real-paired, real and real-any",
    "recorded": "recorded single notes, to render training data with",
    "ratings": "listeners' ratings of sounds and of systems, for audit listeners",
    "tagger": "YAMNet, an audio tagger, for tagger_probability and --embedding tagger",
}


@dataclass(frozen=True)
class Repository:
    """A GitHub repository at one commit. `hostable` is whether its terms allow putting its audio on a website."""

    name: str
    commit: str
    terms: str
    credit: str
    hostable: bool

    @property
    def address(self) -> str:
        """The repository's web page, at the pinned commit."""
        return f"https://github.com/{self.name}/tree/{self.commit}"


@dataclass(frozen=True, eq=False)
class DataFile:
    """One file of a data set. `labels` holds the further columns of the data set's table, such as `instrument`."""

    data_set: str
    repository: Repository
    path: str
    size: int
    sha256: str
    labels: Mapping[str, str]

    @property
    def local(self) -> Path:
        return data_folder() / self.data_set / self.repository.name / self.path

    @property
    def is_fetched(self) -> bool:
        """Whether the file is in place. A fetch puts it there only after checking it, so its size tells."""
        try:
            return self.local.stat().st_size == self.size
        except OSError:
            return False


def data_folder() -> Path:
    """Where fetched data is kept: `TIMBREZOO_DATA`, else the user's data folder."""
    moved = os.environ.get("TIMBREZOO_DATA")
    return Path(moved).expanduser() if moved else user_data_path("timbrezoo")


@cache
def repositories() -> dict[str, Repository]:
    return {
        row["repository"]: Repository(
            row["repository"], row["commit"], row["terms"], row["credit"], row["hostable"] == "yes"
        )
        for row in _rows("repositories")
    }


@cache
def files_of(data_set: str) -> tuple[DataFile, ...]:
    return tuple(
        DataFile(
            data_set,
            repositories()[row.pop("repository")],
            row.pop("path"),
            int(row.pop("bytes")),
            row.pop("sha256"),
            row,
        )
        for row in _rows(data_set)
    )


def require(files: Iterable[DataFile], purpose: str) -> None:
    """Raise a `UserError` that names the fetch to run, unless all of `files` are in place."""
    if missing := [file for file in files if not file.is_fetched]:
        name = missing[0].data_set
        raise UserError(
            f"{purpose} needs the data set '{name}', and {len(missing):,} of its files are not in {data_folder()}. "
            f"Get them: timbrezoo data fetch {name}"
        )


def _rows(table: str) -> list[dict[str, str]]:
    with Path(__file__).with_name(f"{table}.tsv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


# Each data set's size, terms and state.


@dataclass(frozen=True)
class DataSet:
    """A data set: `size` is in bytes, and `fetched` counts those of its `files` that are in `folder`."""

    name: str
    holds: str
    folder: Path
    size: int
    files: int
    fetched: int
    repositories: tuple[Repository, ...]

    @property
    def state(self) -> str:
        if self.fetched == self.files:
            return "fetched"
        return f"{self.fetched:,} files fetched" if self.fetched else "not fetched"


def list_data() -> list[DataSet]:
    """The data sets that `fetch_data` can get. This uses no network, and reads no file's contents.

    Returns:
        Each data set's name, size, state and folder, and its repositories with their commits, terms and credits.
    """
    return [_described(name, files_of(name)) for name in DATA_SETS]


def data_tables(data_sets: Sequence[DataSet]) -> str:
    rows = [[one.name, megabytes(one.size), f"{one.files:,}", one.state, one.holds] for one in data_sets]
    parts = [text_table([["name", "size", "files", "state", "holds"], *rows])]
    for one in data_sets:
        terms = (f"{terms_of(source)} Commit {source.commit[:12]}." for source in one.repositories)
        parts.append("\n".join([f"The terms of {one.name}:", *terms]))
    return "\n\n".join([*parts, f"Get one: timbrezoo data fetch NAME. Files go to {data_folder()}."])


def repositories_of(files: Iterable[DataFile]) -> tuple[Repository, ...]:
    return tuple(dict.fromkeys(file.repository for file in files))


def terms_of(repository: Repository) -> str:
    return f"  {repository.name}: {repository.terms}. Credit: {repository.credit}."


def megabytes(size: int) -> str:
    return f"{size / 1e6:,.1f} MB"


def _described(name: str, files: Sequence[DataFile]) -> DataSet:
    size, fetched = sum(file.size for file in files), sum(file.is_fetched for file in files)
    return DataSet(name, DATA_SETS[name], data_folder() / name, size, len(files), fetched, repositories_of(files))
