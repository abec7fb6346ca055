"""`fit`, `validate`, `test` and `predict`: the stock Lightning CLI, with our defaults."""

import json
import logging
import warnings
from argparse import ArgumentError
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jsonargparse import Namespace
from lightning import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.plugins import TorchCheckpointIO
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from benchmarks.callbacks import Examples, HarnessMetrics
from benchmarks.reporting.wandb_logging import check_wandb
from benchmarks.runner.distributed import pause_before_exit
from checkpoints.runs import DATA_KEY, RunRecord, read_run
from datamodules.datamodule import TimbreData
from timbrekit.errors import UserError
from timbrekit.io.slurm import slurm_job
from timbrekit.spectra.precision import emulates_bfloat16
from timbrezoo.training.callbacks import DataWait, Guard, WholeCheckpoints
from timbrezoo.training.configs import (
    ClassChoice,
    blaming_settings,
    card_of_class,
    check_sections,
    checked_reading,
    refuse_removed_options,
    with_config_paths,
)
from timbrezoo.training.fine_tuning import as_completed, start_from
from timbrezoo.training.requeue import Notice, listening
from timbrezoo.training.run_folder import (
    Resumed,
    RunFolder,
    home_of,
    loggers_for,
    newest_checkpoint,
    refuse_weights_as_checkpoint,
)
from zoo.method import Method
from zoo.model import Model

log = logging.getLogger(__name__)
_NOISE = (
    "Total length of `list` across ranks is zero",
    ".*smaller than the logging interval",
    ".*does not have many workers",
    "LightningCLI's args parameter is intended",
    ".*LeafSpec.*is deprecated",
    ".*directory .* exists and is not empty",
    "You're resuming from a checkpoint that ended before the epoch ended",  # the sampler takes up where it left off
    "Using `DistributedSampler` with the dataloaders",  # ours repeats nothing
)
_KEEP_THE_LAST = {"filename": "last", "enable_version_counter": False, "save_on_train_epoch_end": True}


class _CLI(LightningCLI):
    def __init__(self, notice: Notice, arguments: list[str]) -> None:
        self._notice, self._arguments = notice, arguments
        self._resumed: Resumed | None = None
        super().__init__(
            Model,
            TimbreData,
            subclass_mode_model=True,
            seed_everything_default=0,
            trainer_defaults={"default_root_dir": "runs", "max_epochs": -1},
            save_config_kwargs={"overwrite": True},
            parser_kwargs={"prog": "timbrezoo", "exit_on_error": False},
            args=arguments,
        )

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument(
            "--run", type=str | None, help="The run's folder. If it holds a checkpoint, the run resumes from it."
        )
        parser.add_argument(
            "--start_from",
            type=str | None,
            help="For fit: fine-tune from exported weights, a run's checkpoint or folder, or a shipped target's name.",
        )
        parser.add_argument("--wandb", type=str | None, help="Also log to Weights & Biases: PROJECT or TEAM/PROJECT.")
        parser.add_lightning_class_args(ModelCheckpoint, "checkpoint")
        parser.add_lightning_class_args(HarnessMetrics, "harness")
        parser.add_lightning_class_args(Examples, "examples")
        parser.set_defaults({f"checkpoint.{key}": value for key, value in _KEEP_THE_LAST.items()})

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        choice = ClassChoice(args)
        with checked_reading(choice.in_config):
            super().parse_arguments(parser, choice.in_flags())
        check_sections(self._parser(self.config.subcommand), self.config[self.config.subcommand])

    def _set_seed(self) -> None:
        with blaming_settings(self._arguments[0], ValueError):
            super()._set_seed()

    def instantiate_classes(self) -> None:
        with blaming_settings(self._arguments[0], ValueError):
            super().instantiate_classes()

    def _parse_ckpt_path(self) -> None:
        """Lightning would take the model's arguments from the checkpoint as they are, without migrating them."""
        path = self.config[self.config.subcommand].get("ckpt_path")
        if path and path != "last":
            refuse_weights_as_checkpoint(Path(path), self.config.subcommand)
            self._take_the_runs_model(read_run(Path(path)), path)

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        settings = self.config_init[self.subcommand]
        self._refuse_mistakes(settings)
        home = home_of(settings.trainer.default_root_dir or ".", self.model.name, self.datamodule.instruments)
        named = settings.run and Path(settings.run)
        fixed = RunFolder.choose(home, named, self._arguments) if named or slurm_job() else None
        settings.ckpt_path = self._checkpoint_to_load(settings.ckpt_path, fixed, home)
        self._prepare_to_fit(settings)
        folder = fixed or RunFolder.choose(home, None, self._arguments)  # which makes one, so it comes after the checks
        settings.checkpoint.dirpath = settings.checkpoint.dirpath or str(folder.checkpoint.parent)
        trainer = super().instantiate_trainer(
            default_root_dir=folder.path, logger=loggers_for(settings, folder), **kwargs
        )
        trainer.callbacks[:0] = [Guard(self._notice, folder.checkpoint), DataWait()]  # type: ignore[attr-defined]
        if type(trainer.strategy.checkpoint_io) is TorchCheckpointIO:
            trainer.strategy.checkpoint_io = WholeCheckpoints()
        if isinstance(trainer.strategy, DDPStrategy) and not self.model.automatic_optimization:
            trainer.strategy._ddp_kwargs.setdefault("find_unused_parameters", True)  # each optimiser has only its own
        if "bf16" in trainer.precision and emulates_bfloat16(trainer.strategy.root_device) and trainer.is_global_zero:
            log.warning("bfloat16 can be many times slower on this processor. Try --trainer.precision 32.")
        return trainer

    def after_fit(self) -> None:
        if self._resumed and self.model.batches_seen == self._resumed.steps:
            self._resumed.report_finished(self.datamodule.identity)
        if (path := last_checkpoint(self.trainer)) and self.trainer.is_global_zero:
            log.info("To share or enter these weights: timbrezoo export %s --output FILE.safetensors", path)

    def after_predict(self) -> None:
        if self.trainer.is_global_zero:
            log.info("The outputs are in %s", Path(self.trainer.default_root_dir, "predictions"))

    def _refuse_mistakes(self, settings: Any) -> None:
        """Check the settings before a folder is made or another process started."""
        name = self.model.name
        if self.subcommand == "fit" and not self._is_trained:
            raise UserError(f"{name} has nothing to train. It works with validate, test, predict and transfer.")
        if self.subcommand == "predict" and not isinstance(self.model, Method):
            raise UserError(f"{name} is not a method of transfer, so it has nothing to predict. Try validate or test.")
        if self.subcommand != "fit" and self._needs_weights and not (settings.ckpt_path or settings.run):
            raise _no_weights(self.subcommand)
        if settings.wandb:
            check_wandb(settings.wandb)
        self.datamodule.serve(self.model.needs)

    def _prepare_to_fit(self, settings: Any) -> None:
        """A run that resumes has its own weights, although a requeued job repeats its `--start_from`."""
        if self.subcommand != "fit":
            return
        if self._resumed is None:
            if settings.start_from:
                start_from(self.model, settings.start_from)
        elif 0 <= settings.trainer.max_steps <= self._resumed.steps:  # any other limit shows only in `after_fit`
            self._resumed.refuse_other_data(self.datamodule.identity)

    def _take_the_runs_model(self, checkpoint: Any, name: object) -> None:
        """Configure the model that a run was trained as, whatever today's config says."""
        settings, record = self.config[command := self.config.subcommand], RunRecord.of(checkpoint, name)
        class_path = checkpoint.get("hyper_parameters", {}).get("_class_path", settings.model.class_path)
        arguments = record.arguments
        if card := card_of_class(class_path):
            if command == "fit":
                refuse_removed_options(card, arguments, name)
            class_path, arguments = card.constructor(arguments)
        settings.model = Namespace(class_path=class_path)
        model = {"class_path": class_path, "dict_kwargs": arguments}
        self.config = self.parser.parse_object({command: {"model": model}}, self.config)

    def _resume_with_the_runs_model(self, checkpoint: Any, name: object) -> None:
        """An argument that the run does not have stays as the run had it, although today's config may set it."""
        asked = as_completed(self.model, self.model.arguments)
        RunRecord.of(checkpoint, name).check_fits(self.model.name, asked, name)
        self._take_the_runs_model(checkpoint, name)
        del self.config_dump  # from which Lightning fills in the model's `hparams`
        self.model = self._get(self.parser.instantiate_classes(self.config), "model")
        self._add_configure_optimizers_method_to_model(self.subcommand)
        kept = as_completed(self.model, self.model.arguments)
        if changed := sorted(key for key, value in asked.items() if kept.get(key) != value):
            log.info("%s keeps its own setting of %s.", name, ", ".join(changed))

    @property
    def _is_trained(self) -> bool:
        return not isinstance(self.model, Method) or self.model.card.is_trained

    @property
    def _needs_weights(self) -> bool:
        return not isinstance(self.model, Method) or self.model.card.needs_weights

    def _checkpoint_to_load(self, named: Any, fixed: RunFolder | None, home: Path) -> Any:
        fitting = self.subcommand == "fit"
        # A requeued job repeats its command, which may name the checkpoint that it first started from.
        if fixed and fixed.checkpoint.exists() and (fitting or named in (None, "last")):
            named = fixed.checkpoint
        elif named == "last":
            named = newest_checkpoint(home)
        if named:
            record = RunRecord.of(checkpoint := read_run(Path(named)), named)
            self._resumed = Resumed(Path(named), record.steps, checkpoint.get(DATA_KEY, {}))
            if str(named) != self.config[self.subcommand].ckpt_path:
                self._resume_with_the_runs_model(checkpoint, named)
        if not named and not fitting and self._needs_weights:
            raise _no_weights(self.subcommand)
        return named and str(named)


def run(arguments: Sequence[str]) -> LightningCLI:
    """Run a command line whose first word is the subcommand."""
    logging.getLogger("lightning.pytorch.utilities.rank_zero").addFilter(_is_no_advertisement)
    with warnings.catch_warnings(), listening() as notice:
        for message in _NOISE:
            warnings.filterwarnings("ignore", message)
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="lightning")
        with blaming_settings(arguments[0], ArgumentError, MisconfigurationException):
            finished = _CLI(notice, with_config_paths(arguments))
    pause_before_exit()
    return finished


def fit(config: str | Path, options: Mapping[str, Any] | None = None) -> Path | None:
    """Train a model, as `timbrezoo fit` does.

    Args:
        config: Path of a YAML config, or the name of a shipped one such as `ddsp/small`.
        options: Flags without their dashes, such as `{"data.instruments": "violin", "trainer.max_steps": 100}`.

    Returns:
        The path of the run's last checkpoint, or None if it saves none.
    """
    values = {
        key: value if isinstance(value, str | Path) else json.dumps(value) for key, value in (options or {}).items()
    }
    return last_checkpoint(
        run(["fit", f"--config={config}", *(f"--{key}={value}" for key, value in values.items())]).trainer
    )


def last_checkpoint(trainer: Trainer) -> Path | None:
    path = getattr(trainer.checkpoint_callback, "best_model_path", None) or trainer.ckpt_path
    return Path(path) if path else None


def _no_weights(command: str | None) -> UserError:
    return UserError(f"{command} needs trained weights. Name a checkpoint with --ckpt_path, or its folder with --run.")


def _is_no_advertisement(record: logging.LogRecord) -> bool:
    return "Tip: For seamless" not in record.getMessage()
