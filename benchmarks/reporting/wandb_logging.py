"""Optional logging of a benchmark's results to Weights & Biases."""

import os
from collections.abc import Sequence
from contextlib import suppress
from netrc import NetrcParseError, netrc
from pathlib import Path
from urllib.parse import urlparse

from benchmarks.metrics.keys import HIGHER_IS_BETTER, ON_ROLLS, PER_CASE
from benchmarks.records.result import Result
from benchmarks.reporting.networks import COLUMN, NETWORK_NOTE, NOT_STATED
from benchmarks.reporting.ranking import rank
from benchmarks.reporting.recordings import credits_of, unhostable_cases
from timbrekit.errors import UserError

_CASES_WITH_AUDIO = 12
_OF_A_CASE = (*PER_CASE, *ON_ROLLS)


def check_wandb() -> None:
    """Raise now if wandb would later prompt for a key, which would hang a job that has no terminal."""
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

    Audio whose terms forbid hosting is not uploaded.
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
    with wandb.init(
        project=project, name=suite.name, job_type="benchmark", dir=folder, config=vars(suite), notes=notes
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
