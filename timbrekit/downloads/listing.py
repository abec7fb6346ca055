"""Each data set's size, terms and state."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from timbrekit.downloads.catalogue import DATA_SETS, DataFile, Repository, data_folder, files_of
from timbrekit.io.tables import text_table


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
