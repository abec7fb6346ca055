"""Hashes and seeds that are the same on every machine and in every process."""

import hashlib
import json
from functools import lru_cache
from pathlib import Path

import numpy as np


def digest(*parts: object) -> str:
    """SHA-256 of plain values and arrays."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_array_digest).encode()).hexdigest()


def file_digest(path: Path) -> str:
    """SHA-256 of a file's bytes, as `sha256sum` prints it."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@lru_cache
def source_digest(*places: Path) -> str:
    """A hash of Python files, and of those under folders: it changes when the code does."""
    files = [file for place in places for file in (sorted(place.rglob("*.py")) if place.is_dir() else [place])]
    return digest([file_digest(file) for file in files])


def seed_from(*parts: object) -> int:
    """A 32-bit seed that depends on `parts` alone."""
    return int(digest(*parts)[:8], 16)


def generator(*parts: object) -> np.random.Generator:
    """A random generator that depends on `parts` alone."""
    return np.random.default_rng(int(digest(*parts), 16))


def _array_digest(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    raise TypeError(f"cannot hash a {type(value).__name__}")
