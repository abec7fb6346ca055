"""`python -m benchmarks.leaderboard.readme` copies the published table of `solo` into the checkout's README."""

import re

from benchmarks.records.result import PUBLISHED
from timbrekit.io.files import write_atomically

README = PUBLISHED.parents[1] / "README.md"
_TABLE = r"^\| rank .*\n(?:\|.*\n)+"


def updated_readme() -> str:
    found = re.search(rf"^## solo \(.*\n\n({_TABLE})", (PUBLISHED / "leaderboard.md").read_text("utf-8"), re.MULTILINE)
    assert found is not None
    text, count = re.subn(_TABLE, lambda _: found[1], README.read_text("utf-8"), flags=re.MULTILINE)
    assert count == 1
    return text


if __name__ == "__main__":
    write_atomically(README, updated_readme().encode())
