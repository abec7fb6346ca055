"""A disk cache of arrays, keyed by a hash of their inputs."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from timbrekit.errors import UserError
from timbrekit.hashing import digest, file_digest
from timbrekit.io.files import naming_faults, write_atomically

_PATIENCE_SECONDS = 3600  # the claimant may be a suspended job
_WAITS = ContextVar("waits", default=True)
_UNREADABLE = (OSError, ValueError, EOFError)


# Claims on files that are being computed, so that ranks and jobs which share a cache do costly work once.


class Claimed(Exception):
    """Another process is computing the file, and this one chose not to wait."""


@contextmanager
def without_waiting() -> Iterator[None]:
    """In this block `claiming` raises `Claimed` where it would wait, so that the caller can do other work first."""
    token = _WAITS.set(False)
    try:
        yield
    finally:
        _WAITS.reset(token)


@contextmanager
def claiming(path: Path) -> Iterator[None]:
    """Hold the claim on `path`, which ends if the process dies. Where locks do not work, the block runs without one."""
    lock_file = path.with_suffix(".lock")
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(lock_file).acquire(_PATIENCE_SECONDS if _WAITS.get() else 0))
        except Timeout:
            if not _WAITS.get():
                raise Claimed(path) from None
        except (OSError, NotImplementedError):
            pass
        yield
    with suppress(OSError):  # the file is there now, so nobody needs the lock again
        lock_file.unlink()


class CacheError(UserError):
    """The cache cannot be written. No single file is at fault, so code that skips bad files must re-raise this."""


def cache_folder() -> Path:
    """The cache's folder: `TIMBREZOO_CACHE`, else the user's default. Anything in it may be deleted at any time."""
    moved = os.environ.get("TIMBREZOO_CACHE")
    return Path(moved).expanduser() if moved else user_cache_path("timbrezoo")


def cached(kind: str, identity: object, compute: Callable[[], np.ndarray], costly: bool = False) -> np.ndarray:
    """The array that `compute` gives, computed once for each `identity`, read-only and mapped from disk.

    `identity` must cover everything that the array depends on. A damaged entry is computed again. Writes are atomic,
    so processes can share a cache. A `costly` entry is computed by one process, while any others wait for it.
    """
    key = digest(identity)
    path = cache_folder() / kind / key[:2] / f"{key[2:32]}.npy"
    with suppress(*_UNREADABLE):
        return np.load(path, mmap_mode="r")
    with claiming(path) if costly else nullcontext():
        with suppress(*_UNREADABLE):  # another process may have written it meanwhile
            return np.load(path, mmap_mode="r")
        buffer = io.BytesIO()
        np.save(buffer, compute(), allow_pickle=False)
        write_entry(path, buffer.getvalue())
    return np.load(path, mmap_mode="r")


def write_entry(path: Path, data: bytes) -> None:
    try:
        write_atomically(path, data)
    except UserError as error:
        raise CacheError(f"{error} TIMBREZOO_CACHE moves the cache.") from error


def file_stamp(path: Path | str) -> str:
    """A string that changes whenever the file or its permissions do. Empty if there is no such file."""
    try:
        status = os.stat(path)  # noqa: PTH116  (it takes plain text too)
    except OSError:
        return ""
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"


def content_hash(path: Path) -> str:
    """The SHA-256 of a file, which is read again only once it has changed."""
    with naming_faults(path):
        return str(cached("hashes", (str(path.resolve()), file_stamp(path)), lambda: np.array([file_digest(path)]))[0])


class CachedSeries:
    """A long one-dimensional array in the cache, read a slice at a time.

    It holds no open file, so there can be any number of them, and reads far faster than a fresh `cached` call.
    """

    def __init__(self, kind: str, identity: object, compute: Callable[[], np.ndarray]) -> None:
        self._fetch = partial(cached, kind, identity, compute)
        entry = self.whole()
        assert isinstance(entry, np.memmap) and entry.filename is not None
        self._path, self._offset, self._dtype, self._length = entry.filename, entry.offset, entry.dtype, len(entry)

    def __len__(self) -> int:
        return self._length

    def whole(self) -> np.ndarray:
        return self._fetch()

    def stretch(self, start: int, length: int) -> np.ndarray:
        """Up to `length` values from `start` on."""
        try:
            return np.fromfile(self._path, self._dtype, length, offset=self._offset + start * self._dtype.itemsize)
        except OSError:  # somebody emptied the cache during the run
            return np.array(self.whole()[start : start + length])
