"""`fit`, `validate`, `test` and `predict`: the stock Lightning CLI, with our defaults."""

import json
import logging
import re
import warnings
from argparse import ArgumentError
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lightning import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.loggers import CSVLogger

from benchmarks.callback import HarnessMetrics
from checkpoints.runs import RunRecord, read_run
from datamodules.datamodule import TimbreData
from timbrekit.errors import UserError
from timbrezoo.configs import with_config_paths
from zoo.model import Model

log = logging.getLogger(__name__)
_NOISE = (
    "Total length of `list` across ranks is zero",
    ".*smaller than the logging interval",
    ".*does not have many workers",
    "LightningCLI's args parameter is intended",
    ".*LeafSpec.*is deprecated",
)
_KEEP_THE_LAST = {"filename": "last", "enable_version_counter": False, "save_on_train_epoch_end": True}


class _CLI(LightningCLI):
    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_lightning_class_args(ModelCheckpoint, "checkpoint")
        parser.add_lightning_class_args(HarnessMetrics, "harness")
        parser.set_defaults({f"checkpoint.{key}": value for key, value in _KEEP_THE_LAST.items()})

    def _parse_ckpt_path(self) -> None:
        """Lightning would take the model's arguments from the checkpoint: check first that it is one of ours."""
        path = self.config[self.config.subcommand].get("ckpt_path")
        if path and path not in ("last", "best", "hpc"):
            RunRecord.of(read_run(Path(path)), path)
        super()._parse_ckpt_path()

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        """Log to CSV in `runs/<model>-<instrument>/version_N`, unless a logger was chosen."""
        self.datamodule.serve(self.model.needs)  # a mistake shows now, before a folder is made
        settings = self.config[self.subcommand].trainer
        if settings.logger in (None, True):
            instruments = self.datamodule.instruments
            name = "-".join([self.model.name, *(instruments if len(instruments) == 1 else [])])
            kwargs["logger"] = CSVLogger(settings.default_root_dir, re.sub(r"[^\w+]+", "-", name))
        return super().instantiate_trainer(**kwargs)

    def after_fit(self) -> None:
        if (path := last_checkpoint(self.trainer)) and self.trainer.is_global_zero:
            log.info("To share or enter these weights: timbrezoo export %s --output FILE.safetensors", path)


def run(arguments: Sequence[str]) -> LightningCLI:
    """`arguments` start with the subcommand."""
    logging.getLogger("lightning.pytorch.utilities.rank_zero").addFilter(_is_no_advertisement)
    with warnings.catch_warnings():
        for message in _NOISE:
            warnings.filterwarnings("ignore", message)
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="lightning")
        try:
            return _CLI(
                Model,
                TimbreData,
                subclass_mode_model=True,
                seed_everything_default=0,
                trainer_defaults={"default_root_dir": "runs", "max_epochs": -1},
                save_config_kwargs={"overwrite": True},
                parser_kwargs={"prog": "timbrezoo", "exit_on_error": False},
                args=with_config_paths(arguments),
            )
        except ValueError as error:
            if isinstance(error.__cause__, UserError):  # jsonargparse wraps what a constructor raises
                raise error.__cause__ from None
            raise
        except ArgumentError as error:
            raise UserError(f"{str(error).strip()}\nSee: timbrezoo {arguments[0]} --help") from error


def fit(config: str | Path, options: Mapping[str, Any] | None = None) -> Path | None:
    """Train as `timbrezoo fit` does, and return the run's last checkpoint, if it saves any.

    Args:
        config: A file, or a shipped config such as `ddsp/small`.
        options: Flags without their dashes, such as `{"data.instruments": "violin", "trainer.max_steps": 100}`.
    """
    values = {
        key: value if isinstance(value, str | Path) else json.dumps(value) for key, value in (options or {}).items()
    }
    return last_checkpoint(
        run(["fit", f"--config={config}", *(f"--{key}={value}" for key, value in values.items())]).trainer
    )


def last_checkpoint(trainer: Trainer) -> Path | None:
    path = getattr(trainer.checkpoint_callback, "best_model_path", None)
    return Path(path) if path else None


def _is_no_advertisement(record: logging.LogRecord) -> bool:
    return "Tip: For seamless" not in record.getMessage()
