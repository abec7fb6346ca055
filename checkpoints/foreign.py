"""Reading checkpoints that other projects wrote. No code in them is run."""

import gzip
import hashlib
import io
import re
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import torch
from torch import Tensor

from timbrekit.errors import UserError
from timbrekit.io.files import read_bytes

MOST_BYTES = 500_000_000  # of a checkpoint or its tensors, and of all that an archive unpacks to
_MOST_ARRAY_BYTES = 1_000_000
_MOST_MEMBERS = 10_000
_NUMPY = ("numpy.dtype", "numpy.core.multiarray.scalar", "numpy._core.multiarray.scalar")


@dataclass(frozen=True)
class Converted:
    """What a method's importer makes of a `Release`.

    Args:
        arguments: The constructor arguments that differ from the defaults.
        tensors: The model's tensors, by our names.
        fresh: Endings of the names of the buffers that a release lacks, which keep the constructor's values.
        target: The instrument of a per-target model.
    """

    arguments: dict[str, Any]
    tensors: dict[str, Tensor]
    fresh: tuple[str, ...] = ()
    target: str | None = None


class Release:
    """The file, folder or archive that a user named, and a record of what has been read from it.

    Attributes:
        path: The path that the user gave.
        target: The instrument that the user named, if any.
        inputs: The files on disk that were read.
        digests: The SHA-256 of everything that was read, by a name that holds no path of this machine.
    """

    def __init__(self, path: Path, target: str | None = None) -> None:
        self.path, self.target = path, target
        self.inputs: list[Path] = []
        self.digests: dict[str, str] = {}

    def file(self, *names: str) -> Path:
        """The path itself or, if it is a folder, the first of `names` that is in it."""
        if not self.path.is_dir():
            return self.path
        if found := next((self.path / name for name in names if (self.path / name).is_file()), None):
            return found
        raise UserError(f"the folder {self.path} holds no {Path(names[0]).name}. Name that file.")

    def read(self, path: Path, name: str | None = None, most: int = MOST_BYTES) -> bytes:
        data = read_bytes(path, most, "an imported file")
        self.inputs.append(path)
        self.digests[name or path.name] = hashlib.sha256(data).hexdigest()
        return data

    def array(self, path: Path) -> np.ndarray:
        """The numbers of a small .npy file."""
        data = self.read(path, most=_MOST_ARRAY_BYTES)
        try:
            if (array := np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)).dtype.kind != "f":
                raise ValueError(array.dtype)
        except Exception as error:  # a damaged header can raise almost anything
            raise UserError(f"{path} is cut short, or is not a NumPy array of numbers. Download it again.") from error
        return array

    def members(self, pattern: str) -> dict[str, bytes]:
        """The files whose names end in `pattern`, in a folder and its subfolders or in a tar archive, by full name."""
        if not self.path.is_dir():
            return self._archived(pattern)
        found = [path for start in ("", "*/") for path in sorted(self.path.glob(start + pattern)) if path.is_file()]
        if sum(path.stat().st_size for path in found) > MOST_BYTES:
            raise UserError(f"{self.path} has over {MOST_BYTES // 10**6} MB of checkpoints. Name one model's folder.")
        names = {path.relative_to(self.path).as_posix(): path for path in found}
        return {name: self.read(path, name) for name, path in names.items()}

    def _archived(self, pattern: str) -> dict[str, bytes]:
        """Nothing is unpacked to disk, so no name in the archive can lead anywhere. Links are passed over."""
        found, total, data = {}, 0, self.read(self.path)
        stream = gzip.GzipFile(fileobj=io.BytesIO(data)) if data.startswith(b"\x1f\x8b") else io.BytesIO(data)
        limited = _Limited(stream, self.path)
        try:
            with tarfile.open(fileobj=cast(IO[bytes], limited), mode="r|", bufsize=2**16) as archive:
                for count, member in enumerate(archive):
                    total += max(member.size, 0)
                    if total > MOST_BYTES or count >= _MOST_MEMBERS:
                        raise _too_large(self.path)
                    if member.isfile() and Path(member.name).match(pattern):
                        found[member.name] = cast(IO[bytes], archive.extractfile(member)).read()
            while limited.read(2**16):  # gzip checks its sum only at the end
                pass
        except (tarfile.TarError, OSError, EOFError, ValueError, RecursionError, zlib.error) as error:
            raise UserError(
                f"{self.path} is cut short, or is not a .tar or .tar.gz archive. "
                "Download it again, or name the folder that it unpacks to."
            ) from error
        return found


class _Limited:
    """A stream that refuses to give more than `MOST_BYTES`, whatever the headers in it claim."""

    def __init__(self, stream: io.BufferedIOBase, path: Path) -> None:
        self._stream, self._path = stream, path

    def read(self, size: int) -> bytes:
        if self._stream.tell() > MOST_BYTES:
            raise _too_large(self._path)
        return self._stream.read(size)


def _too_large(path: Path) -> UserError:
    return UserError(
        f"{path} unpacks to over {MOST_BYTES // 10**6} MB or {_MOST_MEMBERS:,} files. "
        "If it is the right archive, unpack it and name the folder."
    )


class _Ignored:
    """Stands in for NumPy's scalars, which training scripts store beside the weights, so that none is ever built."""

    def __init__(self, *arguments: object) -> None:
        pass

    def __setstate__(self, state: object) -> None:
        pass


def load_plain(data: bytes, most: int) -> Any:
    """The tensors and plain values of a torch file that unpacks to at most `most` bytes. It may raise anything."""
    if data.startswith(b"PK") and sum(one.file_size for one in zipfile.ZipFile(io.BytesIO(data)).infolist()) > most:
        raise ValueError(f"it unpacks to more than {most} bytes")
    with torch.serialization.safe_globals([(_Ignored, name) for name in _NUMPY]), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # torch warns of a foreign pickle before it refuses it
        return torch.load(io.BytesIO(data), "cpu", weights_only=True)


def state_in(data: bytes, name: object, *keys: str) -> dict[str, Tensor]:
    """The state dict that lies under `keys` in a torch file. `name` stands for the file in errors."""
    try:
        stored = load_plain(data, MOST_BYTES)
    except Exception as error:  # an unpickler fed other bytes can raise almost anything
        raise UserError(
            f"{name} is cut short, or is not a torch file of plain tensors. Download the authors' file again."
        ) from error
    for key in keys:
        stored = stored.get(key) if isinstance(stored, Mapping) else None
    if not (isinstance(stored, Mapping) and stored and all(_is_plain(*item) for item in stored.items())):
        raise not_theirs(name, "it has no state dict" + (f" under {'/'.join(keys)}" if keys else ""))
    if sum(4 * tensor.numel() for tensor in stored.values()) > MOST_BYTES:  # a view may be larger than its storage
        raise not_theirs(name, f"its tensors take over {MOST_BYTES // 10**6} MB")
    return {key: tensor.detach() for key, tensor in stored.items()}


def renamed(state: Mapping[str, Tensor], names: Mapping[str, str]) -> dict[str, Tensor]:
    """`state` with the start of each key replaced by the first of `names` that matches whole parts of it.

    A key of `names` is a regular expression, and its value may refer to its groups.
    """
    patterns = {re.compile(rf"{theirs}(?=\.|$)"): ours for theirs, ours in names.items()}

    def rename(key: str) -> str:
        matches = ((match, ours) for pattern, ours in patterns.items() if (match := pattern.match(key)))
        return next((match.expand(ours) + key[match.end() :] for match, ours in matches), key)

    return {rename(key): tensor for key, tensor in state.items()}


def size_of(state: Mapping[str, Tensor], key: str, axis: int, name: object) -> int:
    """The length of one axis of a tensor, from which a network's width can be read."""
    if key not in state or state[key].ndim <= axis or state[key].numel() == 0:
        raise not_theirs(name, f"it has no {key}")
    return state[key].shape[axis]


def not_theirs(name: object, reason: str) -> UserError:
    return UserError(
        f"{name} is not a checkpoint of this method's authors: {reason}. "
        "Check the method's name; docs/importing.md lists each method's files."
    )


def _is_plain(key: object, value: object) -> bool:
    if not (isinstance(key, str) and isinstance(value, Tensor)):
        return False
    dense = value.is_cpu and value.layout == torch.strided and not value.is_nested
    return dense and (value.is_floating_point() or value.dtype == torch.long)
