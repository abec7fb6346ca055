"""Who made a suite's recordings, and on what terms they may be used."""

from collections.abc import Iterable
from pathlib import Path

from benchmarks.suites.case import Case
from benchmarks.suites.sounds import Fetched
from timbrekit.io.tables import write_rows

CREDITS_FILE = "credits.csv"


def fetched_sounds(case: Case) -> dict[str, Fetched]:
    """The case's clips of public recordings, by role."""
    sounds = {"content": case.content, "reference": case.reference}
    return {role: sound for role, sound in sounds.items() if isinstance(sound, Fetched)}


def write_credits(cases: Iterable[Case], folder: Path) -> None:
    """Write `credits.csv` for a folder that holds these cases' audio, unless no case has a public recording."""
    rows = []
    for case in cases:
        for role, sound in fetched_sounds(case).items():
            origin, cut = sound.file.repository, (f"{value:g}" for value in (sound.start, sound.seconds))
            terms = origin.credit, origin.terms, "yes" if origin.hostable else "no"
            rows.append([case.id, role, *terms, sound.address, sound.file.path, *cut])
    if rows:
        header = ["id", "role", "credit", "terms", "hostable", "address", "file", "start", "seconds"]
        write_rows(folder / CREDITS_FILE, [header, *rows])
