"""Where a run logs."""

import os
from typing import Any

from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger

from benchmarks.reporting.wandb_logging import entity_and_project
from timbrekit.io.slurm import is_first_process
from timbrezoo.training.run_folder import RunFolder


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
