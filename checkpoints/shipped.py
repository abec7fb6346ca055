"""The weights that come with the package, and their manifest.

`python -m checkpoints.shipped` rewrites the manifest from the files in `shipped_weights/`.
"""

import json
from functools import cache
from pathlib import Path

from checkpoints.weights import SUFFIX
from timbrekit.errors import UserError
from timbrekit.hashing import file_digest
from timbrekit.io.files import write_json

FOLDER = Path(__file__).with_name("shipped_weights")
MANIFEST = Path(__file__).with_name("manifest.json")


@cache
def manifest() -> dict[str, dict[str, str]]:
    """For each folder of weights, the SHA-256 of each file by its stem."""
    return json.loads(MANIFEST.read_text(encoding="utf-8"))


def shipped_names(folder: str) -> list[str]:
    """The stems of a folder's files."""
    return list(manifest().get(folder, {}))


def shipped_editions(method: str) -> list[str]:
    """The method's further sets of weights, such as `published`. Each has a folder named `METHOD+EDITION`."""
    return [folder.partition("+")[2] for folder in manifest() if folder.startswith(f"{method}+")]


def shipped_targets(folder: str) -> dict[str, str]:
    """For a per-target method, the stem of each target's file. A bidirectional model is named like `guitar+piano`."""
    return dict(sorted((target, name) for name in shipped_names(folder) for target in name.split("+")))


@cache
def shipped_file(folder: str, name: str) -> Path:
    """The path of a shipped file, once its bytes are known to be the published ones."""
    path = FOLDER / folder / f"{name}{SUFFIX}"
    if not path.is_file() or file_digest(path) != manifest()[folder][name]:
        raise UserError(f"{path} is missing or differs from the manifest. Install timbrezoo again.")
    return path


def survey() -> dict[str, dict[str, str]]:
    """The manifest as computed from the files on disk."""
    folders = sorted(path for path in FOLDER.iterdir() if path.is_dir())
    return {path.name: {file.stem: file_digest(file) for file in sorted(path.glob(f"*{SUFFIX}"))} for path in folders}


if __name__ == "__main__":
    write_json(MANIFEST, survey())
