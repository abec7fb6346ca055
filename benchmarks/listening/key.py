"""A test's key: which entry and case stand behind each trial. Listeners never get it."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from benchmarks.records.result import SuiteStamp, reading
from benchmarks.reporting.caveats import stored_networks
from benchmarks.reporting.listening import KINDS
from timbrekit.errors import UserError
from timbrekit.io.files import write_atomically

FORMAT = 2  # format 1 has no `recordings` or `networks`, and reads as if they were empty
NAME = "key.json"


@dataclass(frozen=True)
class Trial:
    """One screen of clips and questions.

    Args:
        id: An opaque identifier, which reveals nothing about the trial.
        kind: The kind of trial, a key of `KINDS`.
        case: The id of the suite's case that the clips come from.
        clips: File names of the clips, in the order of the kind's labels.
        entries: Names of the entries whose outputs are judged: one, or A's and B's. An attention check has none.
        anchor: Name of the hidden anchor in an attention check, or None in a real trial.
        right: The answers that pass an attention check, by question. Empty in a real trial.
    """

    id: str
    kind: str
    case: str
    clips: list[str]
    entries: list[str] = field(default_factory=list)
    anchor: str | None = None
    right: dict[str, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.clips) != len(KINDS[self.kind].labels):
            raise ValueError(f"trial {self.id} has the wrong number of clips")


@dataclass(frozen=True)
class Judged:
    """An entry's output on a case: its hash, the case's target, and the proxies' verdicts."""

    output: str
    target: str | None
    proxies: dict[str, float | None]


@dataclass(frozen=True)
class Key:
    """A test's trials and the outputs behind them. `judged` is indexed by entry and then by case.

    `recordings` has the hashes of each case's recordings, if the suite's cases share any. `networks` has each entry's
    network.
    """

    id: str
    suite: SuiteStamp
    trials: list[Trial]
    judged: dict[str, dict[str, Judged]]
    recordings: dict[str, list[str]] = field(default_factory=dict)
    networks: dict[str, str | None] = field(default_factory=dict)

    def write(self, folder: Path) -> None:
        write_atomically(folder / NAME, json.dumps({"format": FORMAT, **asdict(self)}, allow_nan=False).encode())


def hashes_of(judged: dict[str, dict[str, Judged]]) -> dict[str, dict[str, str]]:
    """The hash of each output, by entry and then by case."""
    return {name: {case: one.output for case, one in own.items()} for name, own in judged.items()}


def read_key(place: Path) -> Key:
    """Read a key from its file, or from a test's folder."""
    path = place / NAME if place.is_dir() else place
    if not path.is_file():
        raise UserError(f"there is no {path}. Name the folder that `timbrezoo listen make` wrote.")
    with reading(path, FORMAT, "a listening test's key", "Make the test again, with the same flags.") as stored:
        judged = {
            entry: {case: Judged(**one) for case, one in cases.items()} for entry, cases in stored["judged"].items()
        }
        trials = [Trial(**trial) for trial in stored["trials"]]
        if not stored["id"].isalnum() or not all(one.case in judged[name] for one in trials for name in one.entries):
            raise ValueError("its parts do not belong together")
        recordings = {case: list(map(str, own)) for case, own in stored.get("recordings", {}).items()}
        return Key(stored["id"], SuiteStamp(**stored["suite"]), trials, judged, recordings, stored_networks(stored))
