"""Optional logging of a benchmark's results to Weights & Biases."""

import os
from collections.abc import Sequence
from contextlib import suppress
from netrc import NetrcParseError, netrc
from pathlib import Path
from urllib.parse import urlparse

from benchmarks.metrics.registry import HIGHER_IS_BETTER, ON_ROLLS, PER_CASE
from benchmarks.records.result import Result
from benchmarks.reporting.caveats import COLUMN, NETWORK_NOTE, NOT_STATED, credits_of, unhostable_cases
from benchmarks.reporting.ranking import rank
from timbrekit.errors import UserError

_CASES_WITH_AUDIO = 12
_OF_A_CASE = (*PER_CASE, *ON_ROLLS)
_LONGEST_NAME, _REFUSED_IN_NAMES = 128, "/\\#?%:"  # wandb's rules for a project


def entity_and_project(destination: str) -> tuple[str | None, str]:
    """The parts of `PROJECT` or `TEAM/PROJECT`. With no team, wandb takes `WANDB_ENTITY` or the user's default."""
    names = destination.split("/")
    if len(names) > 2 or any(
        not name.strip() or len(name) > _LONGEST_NAME or set(name) & set(_REFUSED_IN_NAMES) for name in names
    ):
        raise UserError(
            f"--wandb takes PROJECT or TEAM/PROJECT, not '{destination}'. Give each name 1 to {_LONGEST_NAME} "
            f"characters, and none of {' '.join(_REFUSED_IN_NAMES)}"
        )
    return (names[0] if len(names) == 2 else None), names[-1]


def check_wandb(destination: str | None = None) -> None:
    """Raise now if wandb would later refuse the name, or prompt for a key and so hang a job that has no terminal."""
    if destination is not None:
        entity_and_project(destination)
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    if os.environ.get("WANDB_MODE") in ("offline", "disabled") or os.environ.get("WANDB_API_KEY"):
        return
    with suppress(OSError, NetrcParseError):
        host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
        if netrc(os.environ.get("NETRC")).authenticators(host):
            return
    raise UserError("--wandb needs a key. Run `wandb login`, or set WANDB_API_KEY, or set WANDB_MODE=offline.")


def log_benchmark(project: str, results: Sequence[Result], folder: Path) -> None:
    """Log one run with two tables: the ranking, and each case's metrics with the audio of the first few cases.

    `project` may be `TEAM/PROJECT`. Audio whose terms forbid hosting is not uploaded.
    """
    import wandb

    ranking = wandb.Table(
        columns=["rank", "entry", *HIGHER_IS_BETTER, "failed", "skipped", "latency_ms", "embedding", COLUMN]
    )
    for row in rank(results).rows:
        means = (row.summary[key].mean for key in HIGHER_IS_BETTER)
        settings = row.result.latency_ms, row.distances.embedding.name if row.distances else None
        network = row.result.method.network or NOT_STATED
        ranking.add_data(row.rank, row.name, *means, row.failed, row.result.counts["skipped"], *settings, network)
    suite, withheld = results[0].suite, unhostable_cases(results)
    audible = [case.id for case in results[0].cases if case.id not in withheld][:_CASES_WITH_AUDIO]
    notes = "\n".join([NETWORK_NOTE, *map(str, credits_of(results, audible))])
    entity, project = entity_and_project(project)
    with wandb.init(
        entity=entity,
        project=project,
        name=suite.name,
        job_type="benchmark",
        dir=str(folder),
        config=vars(suite),
        notes=notes,
    ) as run:
        cases = wandb.Table(columns=["entry", "case", "status", "audio", *_OF_A_CASE, "latency_ms", COLUMN])
        for result in results:
            network = result.method.network or NOT_STATED
            for case in result.cases:
                path = folder / result.method.name / f"{case.id}.wav"
                audio = wandb.Audio(str(path)) if case.id in audible and path.is_file() else None
                values = map(case.metrics.get, _OF_A_CASE)
                cases.add_data(result.method.name, case.id, case.status, audio, *values, result.latency_ms, network)
        run.log({"ranking": ranking, "cases": cases})
