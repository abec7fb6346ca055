"""`fit`, `validate`, `test` and `predict`: the stock Lightning CLI, with our defaults."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

from lightning import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.loggers import CSVLogger

from datamodules.datamodule import TimbreData
from zoo.model import Model


class _CLI(LightningCLI):
    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_lightning_class_args(ModelCheckpoint, "checkpoint")
        parser.set_defaults({"checkpoint.filename": "last", "checkpoint.enable_version_counter": False, "checkpoint.save_on_train_epoch_end": True})

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        """Log to CSV in `runs/<model>-<instrument>/version_N`, unless a logger was chosen."""
        settings = self.config[self.subcommand].trainer
        if settings.logger in (None, True):
            instruments = self.datamodule.instruments
            name = "-".join([self.model.name, *(instruments if len(instruments) == 1 else [])])
            kwargs["logger"] = CSVLogger(settings.default_root_dir, name.replace(" ", "-"))
        return super().instantiate_trainer(**kwargs)


def run(arguments: Sequence[str]) -> LightningCLI:
    warnings.filterwarnings("ignore", message=".*does not have many workers.*")
    warnings.filterwarnings("ignore", message="LightningCLI's args parameter is intended")
    return _CLI(
        Model,
        TimbreData,
        subclass_mode_model=True,
        seed_everything_default=0,
        trainer_defaults={"default_root_dir": "runs", "max_epochs": -1},
        save_config_kwargs={"overwrite": True},
        parser_kwargs={"prog": "timbrezoo"},
        args=list(arguments),
    )

if __name__ == "__main__":
    run(sys.argv[1:])
