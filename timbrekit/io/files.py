"""Reading files within a limit, and writing them so that nothing is lost."""

import json
import os
import re
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from timbrekit.errors import UserError

_NOT_IN_NAMES = re.compile(r'[/\\:*?"<>|\x00-\x1f\x7f]')


@contextmanager
def naming_faults(path: Path | str) -> Iterator[None]:
    """Wrap the reading of a user's file, so that an operating system error becomes a `UserError` that names it."""
    try:
        yield
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    except UnicodeEncodeError as error:
        raise UserError(f"cannot read {path}: the locale cannot spell its name. Set PYTHONUTF8=1.") from error


def read_bytes(path: Path | str, most: int, kind: str) -> bytes:
    """A whole file of up to `most` bytes. No more is read of a longer one, or of a pipe that never ends."""
    with naming_faults(path), open(path, "rb") as file:  # noqa: PTH123  (an index of 100,000 files makes no Path objects)
        data = file.read(most + 1)
    if len(data) > most:
        raise UserError(f"{path} is past the limit of {most // 10**6} MB for {kind}. Is it the right file?")
    return data


def write_atomically(path: Path, data: bytes) -> None:
    """Replace `path` with `data` in one step: a reader sees the old file or the new, never a part."""
    draft = path.parent / f".{uuid.uuid4().hex}.part"
    try:
        check_writable(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}. Choose another path.") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def check_writable(path: Path) -> None:
    """Raise now, before a long job, if `write_atomically` would plainly fail at its end. Creates nothing."""
    nearest = next(folder for folder in path.absolute().parents if folder.exists())
    if path.is_dir() or not nearest.is_dir():
        raise UserError(
            f"cannot write {path}: {path if path.is_dir() else nearest} is in the way. Choose another path."
        )
    if not os.access(nearest, os.W_OK) or (path.exists() and not path.stat().st_mode & 0o222):
        raise UserError(f"cannot write {path}: it is read-only. Choose another path.")


def write_json(path: Path, value: Any) -> None:
    """Write strict JSON: NaN and infinity raise instead of being stored."""
    write_atomically(path, (json.dumps(value, indent=1, allow_nan=False) + "\n").encode())


def refuse_to_overwrite(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise if any output is one of the inputs, under whatever name or link."""
    protected = {_inode(path): path for path in inputs if path.exists()}
    for output in outputs:
        if output.exists() and _inode(output) in protected:
            raise UserError(
                f"writing {output} would overwrite the input {protected[_inode(output)]}. Choose another path."
            )


def package_folder(name: str) -> Path:
    """Where an installed package keeps its files. It is not imported, which can take seconds."""
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        raise UserError(f"{name} is not installed. Install it: pip install {name}")
    return Path(spec.origin).parent


def _inode(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def check_file_name(name: str, what: str) -> None:
    """Refuse a user's name that could not be one file's name on every system, or would lead out of its folder."""
    if not name or name.startswith(".") or len(name.encode(errors="replace")) > 200 or _NOT_IN_NAMES.search(name):
        raise UserError(
            f"{what} {name[:60]!r} cannot be a file name. "
            'Use up to 200 characters, with no dot at the start and none of / \\ : * ? " < > |'
        )
