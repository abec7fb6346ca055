"""The benchmark as a user asks for it: by names and paths."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.entries import Entry, FolderEntry, MethodEntry
from benchmarks.result import Result
from benchmarks.runner import run_suite
from benchmarks.suites.finding import find_suite
from benchmarks.suites.listed import write_cases
from checkpoints.shipped import shipped_names
from timbrekit.errors import UserError
from zoo.loading import set_up, set_up_weights
from zoo.registry import cards


def benchmark(
    suite: str | Path = "quick",
    methods: str | Sequence[str] | None = None,
    entries: Mapping[str, str | Path] | None = None,
    outputs: Mapping[str, str | Path] | None = None,
    limit: int | None = None,
    out: str | Path = "results",
    seed: int = 0,
) -> list[Result]:
    """Run a suite, write `out/<suite>/<entry>.json` with the outputs beside it, and return the results.

    Args:
        suite: An embedded suite, `solo:SOUNDFONT`, a folder of recordings or a CSV file of cases.
        methods: Names or class paths. By default every method that is ready to run, unless `entries` or `outputs` are
            given: then none.
        entries: Your exported weights, a file or a folder with one for each target, by the name of their row.
        outputs: Folders of outputs made elsewhere, by the name of their row.
        limit: Run only the first cases.
        out: The folder of results. A run into the same folder resumes.
        seed: Draws the cases of a folder of recordings.
    """
    entries, outputs = entries or {}, outputs or {}
    if methods is None:
        ready = [card.name for card in cards().values() if not card.is_trained or shipped_names(card.name)]
        methods = [] if entries or outputs else ready
    elif isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    for name in [*entries, *outputs]:
        if name.lower().partition("+")[0] in cards():
            raise UserError(f"the name '{name}' belongs to the zoo's own method. Choose another, such as my-{name}.")
    entered: list[Entry] = [MethodEntry(set_up(name)) for name in dict.fromkeys(methods)]
    entered += [MethodEntry(set_up_weights(Path(path)), name) for name, path in entries.items()]
    entered += [FolderEntry(name, Path(path)) for name, path in outputs.items()]
    return run_suite(find_suite(suite, seed).first(limit), entered, Path(out), seed)


def cases(suite: str | Path, out: str | Path, limit: int | None = None, seed: int = 0) -> Path:
    """Write a suite's inputs, with no truth and no notes, for a system outside the zoo. Returns `out/cases.csv`."""
    return write_cases(find_suite(suite, seed).first(limit), Path(out))
