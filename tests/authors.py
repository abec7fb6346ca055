"""The files that the papers' authors released, which the repository may not hold."""

import os
from pathlib import Path

import pytest


def authors_file(name):
    """`name` is `<owner>/<repository>/<path>`. The test is skipped without that file."""
    folder = os.environ.get("TIMBREZOO_AUTHORS_FILES")
    if not folder or not (path := Path(folder, name)).is_file():
        pytest.skip(f"needs {name} in the folder that TIMBREZOO_AUTHORS_FILES names")
    return path
