"""Fetching data sets. A file is written as a hidden draft, and gets its name only once its SHA-256 is right."""

import errno
import logging
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from multiprocessing.pool import ThreadPool
from pathlib import Path

from filelock import FileLock, Timeout

from timbrekit.downloads.catalogue import (
    DATA_SETS,
    DataFile,
    data_folder,
    files_of,
    megabytes,
    repositories_of,
    terms_of,
)
from timbrekit.downloads.origins import CONNECTIONS, BadFile, Folder, GitHub, Origin, size_of
from timbrekit.errors import UserError, unknown_name
from timbrekit.hashing import file_digest
from timbrekit.progress import progress

log = logging.getLogger(__name__)

Failure = tuple[DataFile, str]  # with the reason

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_MOVE = "set TIMBREZOO_DATA to another folder"
_REASONS_SHOWN = 5


def fetch_data(names: str | Sequence[str], source: str | Path | None = None) -> dict[str, Path]:
    """Download data sets into the data folder, which `TIMBREZOO_DATA` moves, checking each file's size and SHA-256.

    Files that are in place are checked and kept, damaged ones are replaced, and a transfer that was cut resumes.

    Args:
        names: One name or several, from `real`, `recorded`, `ratings` and `tagger`.
        source: A folder to copy from, laid out as `<owner>/<repository>/<path>`. None downloads from GitHub.

    Returns:
        The folder of each data set, by name.

    Raises:
        UserError: At the end if any file could not be had, and at once if the disk is full or there is no network.
    """
    folders = {name: data_folder() / name for name in ([names] if isinstance(names, str) else names)}
    if unknown := [name for name in folders if name not in DATA_SETS]:
        raise unknown_name("data set", unknown[0], DATA_SETS)
    failures: list[Failure] = []
    with closing(GitHub() if source is None else Folder(Path(source).expanduser())) as origin:
        for name, folder in folders.items():
            try:
                failures += _fetch_set(name, folder, origin)
            except OSError as error:
                cure = "Free some space" if error.errno in _NO_ROOM else "Check the path and its permissions"
                raise UserError(f"cannot write to {folder}: {error.strerror}. {cure}, or {_MOVE}.") from error
    if failures:
        total = sum(len(files_of(name)) for name in folders)
        raise UserError(f"{len(failures):,} of {total:,} files were not fetched: {_reasons(failures)}. {origin.cure}")
    return folders


def _fetch_set(name: str, folder: Path, origin: Origin) -> list[Failure]:
    files = files_of(name)
    log.info("%s has %s files, %s, on these terms:", name, f"{len(files):,}", _size(files))
    log.info("\n".join(map(terms_of, repositories_of(files))))
    # No lock is needed to find that all is in place, so a complete data folder may be read-only.
    wanted = [file for file in progress(files, f"checking {name}", "file") if not _is_right(file, file.local)]
    if not wanted:
        log.info("All of %s is in place.", name)
        return []
    if isinstance(origin, Folder) and origin.root.resolve() == folder.resolve():
        raise UserError(f"--from {origin.root} is the folder that {name} is fetched into. Name another.")
    with _alone_in(folder):
        wanted = [file for file in wanted if not _is_right(file, file.local)]  # another fetch may have run meanwhile
        if not wanted:
            return []
        for file in wanted:
            if file.local.is_file():
                log.warning("%s is damaged, and is fetched again.", file.local)
                file.local.unlink()
        _check_room(wanted, folder)
        log.info("Fetching %s files, %s, into %s", f"{len(wanted):,}", _size(wanted), folder)
        # Leaving this pool does not wait for its threads, so Ctrl-C need not wait for a stalled server.
        with ThreadPool(CONNECTIONS) as pool:
            try:
                outcomes = pool.imap_unordered(partial(_outcome, origin), wanted)
                return [failure for _ in progress(wanted, f"fetching {name}", "file") if (failure := next(outcomes))]
            except BaseException:
                origin.close()  # while the lock is still held
                raise


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Hold the data set's lock. The operating system releases it if the process dies."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        log.info("Waiting for another fetch into %s to end.", folder)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _check_room(files: Sequence[DataFile], folder: Path) -> None:
    needed = sum(file.size - size_of(_draft_of(file)) for file in files)
    disk = shutil.disk_usage(folder)
    if disk.total and needed > disk.free:  # some network file systems report no size at all
        raise UserError(
            f"{folder} needs {megabytes(needed)} more, and its disk has {megabytes(disk.free)} free. "
            f"Free some space, or {_MOVE}."
        )


def _outcome(origin: Origin, file: DataFile) -> Failure | None:
    """Fetch one file. Only a fault that every other file would meet too is raised."""
    draft = _draft_of(file)
    try:
        _fetch_file(origin, file, draft)
    except BadFile as error:
        with suppress(OSError):
            if not origin.closed.is_set() and not size_of(draft):
                draft.unlink()
        return file, str(error)
    except OSError as error:
        if error.errno in (*_NO_ROOM, errno.EROFS):
            raise
        return file, f"cannot be written in {data_folder()}: {error.strerror}"
    return None


def _fetch_file(origin: Origin, file: DataFile, draft: Path) -> None:
    draft.parent.mkdir(parents=True, exist_ok=True)
    is_resumed = size_of(draft) > 0
    if size_of(draft) < file.size:
        origin.fill(file, draft)
    if not _is_right(file, draft):
        is_short = size_of(draft) < file.size
        draft.unlink()
        if is_resumed:  # the fault may lie in what an earlier fetch left
            return _fetch_file(origin, file, draft)
        raise BadFile("shorter than the catalogue states" if is_short else "wrong SHA-256")
    with draft.open("r+b") as written:
        os.fsync(written.fileno())
    draft.replace(file.local)


def _is_right(file: DataFile, path: Path) -> bool:
    try:
        return size_of(path) == file.size and file_digest(path) == file.sha256
    except OSError:
        return False


def _draft_of(file: DataFile) -> Path:
    return file.local.with_name(f".{file.local.name}.part")


def _size(files: Sequence[DataFile]) -> str:
    return megabytes(sum(file.size for file in files))


def _reasons(failures: Sequence[Failure]) -> str:
    """Each reason once, with the first file that it stopped."""
    paths: dict[str, list[str]] = {}
    for file, reason in sorted(failures, key=lambda failure: failure[0].local):
        paths.setdefault(reason, []).append(f"{file.repository.name}/{file.path}")
        log.debug("%s: %s", paths[reason][-1], reason)
    parts = [
        f"{first}{f' and {len(rest):,} more' if rest else ''} ({reason})" for reason, (first, *rest) in paths.items()
    ]
    return "; ".join(parts if len(parts) <= _REASONS_SHOWN else [*parts[:_REASONS_SHOWN], "and others"])
