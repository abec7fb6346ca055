"""Prints pip constraints that hold each dependency at the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path


def lowest(requirement):
    """`name==version`. A requirement with no lower bound raises, since nothing could test it."""
    found = re.match(r"([\w.-]+)(?:\[.*?\])?[>=]=([\w.]+)", requirement)
    if not found:
        raise ValueError(f"{requirement} has no lower bound")
    return f"{found[1]}=={found[2]}"


if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    print(*map(lowest, project["dependencies"]), sep="\n")
