"""Where a run keeps its checkpoint, logs and examples."""

import os
import re
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from timbrekit.hashing import digest
from timbrekit.io.files import write_atomically
from timbrekit.io.slurm import is_first_process, slurm_job

_INHERITED = "TIMBREZOO_RUN_FOLDER"  # how the processes that Lightning starts learn the first one's choice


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
