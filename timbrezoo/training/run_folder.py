"""Where a run keeps its checkpoint, logs and examples."""

import logging
import os
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from shlex import quote
from typing import Any

from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger

from benchmarks.reporting.wandb_logging import entity_and_project
from checkpoints.weights import is_weights_file
from timbrekit.errors import UserError
from timbrekit.hashing import digest
from timbrekit.io.files import write_atomically
from timbrekit.io.slurm import is_first_process, slurm_job

_INHERITED = "TIMBREZOO_RUN_FOLDER"  # how the processes that Lightning starts learn the first one's choice
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunFolder:
    """A `fixed` folder is the same when the command is repeated, and so resumes by itself."""

    path: Path
    fixed: bool

    @classmethod
    def choose(cls, home: Path, named: Path | None, arguments: Sequence[str]) -> "RunFolder":
        """The `named` folder; else, under `home`, the one for this command of the SLURM job, or a new one."""
        if named:
            return cls(named, True)
        if job := slurm_job():
            return cls(home / f"slurm_{job}_{digest(arguments)[:6]}", True)
        if not is_first_process():
            return cls(Path(os.environ.get(_INHERITED, home)), False)
        home.mkdir(parents=True, exist_ok=True)
        for number in count():
            try:
                (path := home / f"version_{number}").mkdir()  # atomic, so two jobs never get one folder
            except FileExistsError:
                continue
            os.environ[_INHERITED] = str(path)
            break
        return cls(path, False)

    @property
    def checkpoint(self) -> Path:
        return self.path / "checkpoints" / "last.ckpt"

    def keep_earlier_log(self) -> None:
        """Rename an earlier `metrics.csv`, which Lightning would delete."""
        if (self.path / "metrics.csv").exists():
            earlier = (self.path / f"metrics-{number}.csv" for number in count(1))
            (self.path / "metrics.csv").rename(next(path for path in earlier if not path.exists()))

    def tracking_id(self) -> str:
        """The run's wandb id, which stays the same each time that the run resumes here."""
        if not (file := self.path / "run-id.txt").exists():
            write_atomically(file, uuid.uuid4().hex[:12].encode())
        return file.read_text(encoding="utf-8").strip()


def home_of(root: str, model: str, instruments: list[str]) -> Path:
    """The folder of all runs of a model, or of a model and its one instrument."""
    return Path(root, re.sub(r"[^\w+]+", "-", "-".join([model, *(instruments if len(instruments) == 1 else [])])))


def newest_checkpoint(home: Path) -> Path | None:
    return max(home.glob("*/checkpoints/last.ckpt"), key=lambda path: path.stat().st_mtime_ns, default=None)


# Where a run logs.


def loggers_for(settings: Any, folder: RunFolder) -> list[Logger] | bool:
    """CSV always, unless logging is off; then any that the user named, and wandb if asked for."""
    chosen = settings.trainer.logger
    if chosen is False:
        return False
    loggers: list[Logger] = [] if chosen in (None, True) else chosen if isinstance(chosen, list) else [chosen]
    if settings.wandb:
        name = "/".join(folder.path.parts[-2:])
        entity, project = entity_and_project(settings.wandb)
        loggers.append(WandbLogger(name, folder.path, project=project, entity=entity))
    if is_first_process():
        folder.keep_earlier_log()
        for logger in loggers:
            if isinstance(logger, WandbLogger) and not (logger.version or os.environ.get("WANDB_RUN_ID")):
                logger._wandb_init["id"] = logger._id = folder.tracking_id()
    return [CSVLogger(folder.path, name="", version=""), *loggers]


# What `fit` says when there is nothing to resume: the file holds only weights, or its run has finished.


def refuse_weights_as_checkpoint(path: Path, command: str) -> None:
    if is_weights_file(path):
        cure = _fine_tune(path) if command == "fit" else "To score them, use: timbrezoo benchmark --entry NAME=FILE"
        raise UserError(f"--ckpt_path needs a run's checkpoint, and {path} holds exported weights. {cure}")


@dataclass(frozen=True)
class Resumed:
    """The checkpoint that a run resumes from, with its number of steps and the summary of its data."""

    path: Path
    steps: int
    data: Mapping[str, Any]

    def refuse_other_data(self, identity: Mapping[str, Any]) -> None:
        """For a run that has finished. An older checkpoint is compared in the keys that it has."""
        if any(self.data.get(key, value) != value for key, value in identity.items()):
            raise UserError(
                f"the run in {self.path} has finished, and would take no step on other data. {_fine_tune(self.path)}"
            )

    def report_finished(self, identity: Mapping[str, Any]) -> None:
        """Repeating a finished run's command is no mistake: a batch script that is run again does so."""
        self.refuse_other_data(identity)
        if is_first_process():
            log.info("The run had finished. Raise --trainer.max_steps to go on. %s", _fine_tune(self.path))


def _fine_tune(path: Path) -> str:
    return f"To fine-tune, start a new run with --start_from {quote(str(path))}"
