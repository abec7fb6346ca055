"""Writing files so that nothing is lost."""

import json
import os
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from timbrekit.errors import UserError


def write_atomically(path: Path, data: bytes) -> None:
    """Replace `path` with `data` in one step: a reader sees the old file or the new, never a part."""
    draft = path.parent / f".{uuid.uuid4().hex}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.stat().st_mode & 0o222:
            raise UserError(f"cannot write {path}: it is read-only. Choose another path.")
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        cause = "a file stands where its folder should be" if isinstance(error, FileExistsError) else error.strerror
        raise UserError(f"cannot write {path}: {cause}. Choose another path.") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_json(path: Path, value: Any) -> None:
    """Write strict JSON: NaN and infinity raise instead of being stored."""
    write_atomically(path, (json.dumps(value, indent=1, allow_nan=False) + "\n").encode())


def refuse_to_overwrite(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise if any output is one of the inputs, under whatever name or link."""
    protected = {_inode(path): path for path in inputs if path.exists()}
    for output in outputs:
        if output.exists() and _inode(output) in protected:
            raise UserError(f"writing {output} would overwrite the input {protected[_inode(output)]}. Choose another path.")


def _inode(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
