"""The benchmark's public functions, which take names and paths."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import torch

from benchmarks.entries import Entry, FolderEntry, Function, FunctionEntry, MethodEntry, VocoderOracle, function_at
from benchmarks.metrics.embeddings import load_embedding
from benchmarks.metrics.registry import DEFAULT_EMBEDDING
from benchmarks.records.result import Result
from benchmarks.reporting.ranking import ORACLE
from benchmarks.reporting.wandb_logging import check_wandb, log_benchmark
from benchmarks.runner.distributed import ProcessGroup
from benchmarks.runner.loop import run_suite
from benchmarks.scoring.case_scorer import warn_of_latency
from benchmarks.suites.case import Suite
from benchmarks.suites.listed import write_cases
from benchmarks.suites.lookup import find_suite
from benchmarks.suites.registry import FOREIGN_SOUNDFONT
from timbrekit.errors import UserError
from zoo.loading import resolve_method, resolve_weights
from zoo.registry import cards, ready_names


def benchmark(
    suite: str | Path = "quick",
    methods: str | Sequence[str] | None = None,
    entries: Mapping[str, str | Path | Function] | None = None,
    outputs: Mapping[str, str | Path] | None = None,
    limit: int | None = None,
    out: str | Path = "results",
    seed: int = 0,
    devices: int | None = None,
    num_nodes: int | None = None,
    accelerator: str = "cpu",
    wandb: str | None = None,
    soundfont: str | Path | None = None,
    align: bool = False,
    embedding: str | Path = DEFAULT_EMBEDDING,
) -> list[Result]:
    """Run entries on a suite, and write `out/<suite>/<entry>.json` with the output audio beside it.

    Args:
        suite: The name of a built-in suite, `solo:SOUNDFONT`, `paired:FOLDER`, `CORPUS:ROOT`, a folder of recordings or
            a CSV file of cases.
        methods: Methods to run, as a list or separated by commas: names, dotted paths of classes or functions, or `all`
            for every method that is ready to run. None means `all`, or no method if `entries` or `outputs` are given.
            `oracle+griffin-lim` and `oracle+wavenet` are the ground truth resynthesised by that vocoder.
        entries: Your own systems, by the name of their row. Each is exported weights (a file, or a folder with one for
            each target), or a function of `(content, reference, sample_rate)`, and optionally `target`, that returns
            the output. Weights whose name ends in one of the method's variants, as `mine+wavenet` does, run as that
            variant.
        outputs: Folders of outputs made elsewhere, by the name of their row. Each holds an audio file for each case,
            named by the case's id.
        limit: Number of cases to run, from the start of the suite. None runs all.
        out: Folder for the results. A run into the same folder resumes.
        seed: Random seed for drawing the cases of a suite that is made from a folder or a corpus.
        devices: Number of processes on each node. None means as many as torchrun or SLURM started, or else one. As
            always under Lightning's DDP, each process runs your script from its start.
        num_nodes: Number of nodes, which torchrun or SLURM must start. None means as many as were started.
        accelerator: Kind of device that runs the methods, as Lightning names it, such as `cpu` or `gpu`. The metrics
            always run on the CPU.
        wandb: Weights & Biases project to which the tables are also logged, with audio, as `PROJECT` or
            `TEAM/PROJECT`. None logs nothing.
        soundfont: SoundFont for entries that render their predicted notes. It must not be the suite's. None means the
            embedded one, or FluidR3 if the suite is rendered from the embedded one.
        align: Whether to take one latency out of all of each entry's outputs before scoring. The result records it as
            `latency_ms`. Without it, a steady lag over 30 ms gets a warning.
        embedding: Embedding for `fad` and `kad`: `classifier`, `tagger`, a folder that holds a Hugging Face audio
            model, or such a model's name on the Hub, which is then downloaded.

    Returns:
        One result for each entry, in the order of `methods`, `entries` and `outputs`. The oracle's comes last, if any
        case has a ground truth.
    """
    if wandb:
        check_wandb(wandb)
    group = ProcessGroup(devices, num_nodes, accelerator)
    entered = _entries(methods, entries or {}, outputs or {}, group.device)
    asked = find_suite(suite, seed).first(limit)
    entered = [_with_fair_soundfont(entry, asked, soundfont) for entry in entered]
    results = run_suite(asked, entered, Path(out), seed, group, align, load_embedding(embedding))
    if not align and group.rank == 0:
        for result in results:
            warn_of_latency(result.method.name, [row.metrics["lag_ms"] for row in result.cases if row.status == "ok"])
    if wandb and group.rank == 0:
        log_benchmark(wandb, results, Path(out, results[0].suite.name))
    return results


def method_names(methods: str | Sequence[str]) -> list[str]:
    """Unique names, from a list or comma-separated text. `all` stands for every method that is ready to run."""
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    if not all(isinstance(name, str) for name in methods):
        raise UserError("methods takes names. Enter a function under a name of its own: entries={'mine': function}")
    ready = ready_names()
    return list(dict.fromkeys(name for given in methods for name in (ready if given == "all" else [given])))


def _entries(
    methods: str | Sequence[str] | None,
    own: Mapping[str, str | Path | Function],
    outputs: Mapping[str, str | Path],
    device: torch.device,
) -> list[Entry]:
    if methods is None:
        methods = [] if own or outputs else "all"
    for name in [*own, *outputs]:
        if name.lower().partition("+")[0] in cards() or name.lower().startswith(f"{ORACLE}+"):
            raise UserError(f"the name '{name}' belongs to the zoo's own method. Choose another, such as my-{name}.")
    return [
        *(_named_entry(name, device) for name in method_names(methods)),
        *(_users_entry(name, given, device) for name, given in own.items()),
        *(FolderEntry(name, Path(path)) for name, path in outputs.items()),
    ]


def _named_entry(name: str, device: torch.device) -> Entry:
    base, _, variant = name.partition("+")
    if base == ORACLE and variant:
        return VocoderOracle(variant, str(device))
    if function := function_at(name):
        return FunctionEntry(name, function)
    return MethodEntry(resolve_method(name, device=device.type), device=device)


def _with_fair_soundfont(entry: Entry, suite: Suite, named: str | Path | None) -> Entry:
    """Keep an entry from rendering with the suite's SoundFont, where it would be scored against its own samples."""
    if not isinstance(entry, MethodEntry) or entry.spec.soundfont is None:
        return entry
    rule = f"{entry.name} must render with another SoundFont than the one that {suite.name} is made from"
    try:
        spec = entry.spec.rendering_with(
            named or (FOREIGN_SOUNDFONT if entry.spec.soundfont.sha256 == suite.soundfont else None)
        )
    except UserError as error:
        raise UserError(f"{rule}, but {error} Or name another with --soundfont.") from error
    if spec.soundfont and spec.soundfont.sha256 == suite.soundfont:
        raise UserError(f"{rule}. Name another with --soundfont.")
    return MethodEntry(spec, entry.name, entry.device)


def _users_entry(name: str, given: str | Path | Function, device: torch.device) -> Entry:
    if callable(given):
        return FunctionEntry(name, given)
    spec = resolve_weights(Path(given))
    asked = [variant.name for variant in spec.card.variants if name.endswith(f"+{variant.name}")]
    return MethodEntry(resolve_method(f"{spec.card.name}+{asked[0]}", Path(given)) if asked else spec, name, device)


def cases(suite: str | Path, out: str | Path, limit: int | None = None, seed: int = 0) -> Path:
    """Write a suite's inputs, without ground truth or notes, for a system outside the zoo.

    Args:
        suite: The name of a built-in suite, `solo:SOUNDFONT`, `paired:FOLDER`, `CORPUS:ROOT`, a folder of recordings or
            a CSV file of cases.
        out: Folder that receives `cases.csv`, and the audio in `content/` and `reference/`.
        limit: Number of cases to write, from the start of the suite. None writes all.
        seed: Random seed for drawing the cases of a suite that is made from a folder or a corpus.

    Returns:
        The path of `out/cases.csv`, which has a row for each case.
    """
    return write_cases(find_suite(suite, seed).first(limit), Path(out))
