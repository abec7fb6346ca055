"""Claims on files that are being computed, so that ranks and jobs which share a cache do costly work once."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from filelock import FileLock, Timeout

_PATIENCE_SECONDS = 3600  # the claimant may be a suspended job
_WAITS = ContextVar("waits", default=True)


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
