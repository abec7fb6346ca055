"""Mechanical Turk: a template with a batch to fill it, and the layout in which the answers come back."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from urllib.parse import quote, urlsplit

from benchmarks.listening.key import Key, Trial
from benchmarks.records.result import Credit
from benchmarks.reporting.listening_questions import KINDS
from benchmarks.reporting.templating import render
from timbrekit.errors import UserError
from timbrekit.hashing import generator
from timbrekit.io.files import write_atomically
from timbrekit.io.tables import write_rows

WORKER = "workerid"
_A_KIND = 3  # real trials of each kind in one task


def audio_address(url: str | None) -> str:
    """The URL of the audio folder. Turk pastes it into the page unescaped, so it must hold no HTML markup."""
    if url is None:
        return "audio/"
    try:
        parts = urlsplit(url)
    except ValueError as error:
        raise UserError(f"--url {url!r} is not an address: {error}.") from error
    if parts.scheme != "https" or not parts.netloc or parts.query or parts.fragment:
        raise UserError(f"--url {url!r} must be a plain https:// address, since Mechanical Turk plays no other.")
    return quote(url.removesuffix("index.html").rstrip("/"), safe=":/%~") + "/audio/"


def write_batch(key: Key, folder: Path, address: str, credits: Sequence[Credit] = ()) -> None:
    """Write Mechanical Turk's batch and template.

    Every task has the same kinds of trial in the same places, and together the tasks hold every real trial.
    """
    tasks = list(_tasks(key))
    header = ["test"]
    for slot, trial in enumerate(tasks[0], 1):
        header += [f"trial_{slot}", *(f"clip_{slot}_{place}" for place, _ in enumerate(trial.clips, 1))]
    rows = [
        [key.id, *(cell for trial in task for cell in (trial.id, *(address + clip for clip in trial.clips)))]
        for task in tasks
    ]
    write_rows(folder / "turk-batch.csv", [header, *rows])
    template = render("turk.html", slots=[KINDS[trial.kind] for trial in tasks[0]], credits=credits)
    write_atomically(folder / "turk-template.html", template.encode())


def as_answers(row: Mapping[str, str]) -> Iterator[dict[str, str]]:
    """An assignment in Turk's file of results, as rows of the page's file. A rejected one gives none."""
    if row.get("assignmentstatus", "").casefold() == "rejected":
        return
    for column, answer in row.items():
        if found := re.fullmatch(r"answer\.q(\d+)_(\w+)", column):
            test, trial = row.get("input.test", ""), row.get(f"input.trial_{found[1]}", "")
            yield {
                "test": test,
                "listener": row.get(WORKER, ""),
                "trial": trial,
                "question": found[2],
                "answer": answer,
            }


def _tasks(key: Key) -> Iterator[list[Trial]]:
    rng = generator(key.id, "turk")
    real = {kind: [trial for trial in key.trials if trial.kind == kind and trial.entries] for kind in KINDS}
    checked = next(kind for kind in KINDS if any(trial.kind == kind and trial.anchor for trial in key.trials))
    anchors: dict[str, list[Trial]] = {}
    for trial in key.trials:
        if trial.kind == checked and trial.anchor:
            anchors.setdefault(trial.anchor, []).append(trial)
    for number in range(math.ceil(max(map(len, real.values())) / _A_KIND)):
        task = []
        for kind, trials in real.items():
            block = _turn(trials, number, _A_KIND)
            block += [trial for own in anchors.values() for trial in _turn(own, number, 1) if kind == checked]
            task += [block[place] for place in rng.permutation(len(block))]
        yield task


def _turn(trials: Sequence[Trial], number: int, size: int) -> list[Trial]:
    """The `size` trials of task `number`, wrapping around at the end of the list."""
    return [trials[(number * size + place) % len(trials)] for place in range(min(size, len(trials)))]
