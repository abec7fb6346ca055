"""What `fit` says when there is nothing to resume: the file holds only weights, or its run has finished."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from shlex import quote
from typing import Any

from checkpoints.weights import is_weights_file
from timbrekit.errors import UserError
from timbrekit.io.slurm import is_first_process

log = logging.getLogger(__name__)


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
