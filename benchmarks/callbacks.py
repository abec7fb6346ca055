"""Lightning callbacks that evaluate a method while it trains. No gradient depends on them."""

import io
import logging
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger
from torch import Tensor

from benchmarks.metrics.embeddings import Embedding, load_embedding
from benchmarks.records.aggregation import summarise, summarise_distances
from benchmarks.records.row import Row
from benchmarks.runner.distributed import gather
from benchmarks.scoring.case_scorer import CaseScorer, Contexts
from benchmarks.scoring.piano_rolls import predict_notes, with_roll_metrics
from benchmarks.scoring.target_sets import TargetSets, embed_real, packed, real_sounds
from benchmarks.suites.case import Case
from benchmarks.suites.lookup import find_suite
from benchmarks.suites.registry import FETCHED, VALIDATION
from timbrekit.audio import Audio, write_audio
from timbrekit.errors import UserError
from timbrekit.io.files import write_atomically
from timbrekit.level import at_working_level
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.spectra import as_tensor, mel_db
from zoo.inference.pipeline import run_transfer
from zoo.method import Method

log = logging.getLogger(__name__)
_SUITES = ("solo", "poly")


# The harness's metrics while a method trains. They are only logged: no gradient and no choice depends on them.


class HarnessMetrics(Callback):
    """Logs `val/score`, `val/f0_accuracy` and the other metrics after each validation, and `test/...` after a test.

    Args:
        cases: Number of benchmark cases to score after each validation or test. 0 scores none. `fad` and `kad` need
            four or more cases of one target.
        suite: Benchmark suite to score during validation, such as `real-val`. None means the first of `solo-val` and
            `poly-val` that has cases the method can run. A test uses the suite's test split, which is its name without
            `-val`.
    """

    def __init__(self, cases: int = 4, suite: str | None = None) -> None:
        self.cases, self.suite = cases, suite
        self._chosen: dict[str, tuple[list[Case], Contexts]] = {}
        self._sets: dict[str, TargetSets] = {}

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        """Raise now, and not after the first epoch, if the suite's data has not been fetched."""
        scored = stage == "fit" and self.cases > 0 and isinstance(pl_module, Method)
        if scored and self.suite and self.suite.removesuffix(VALIDATION) in FETCHED:
            find_suite(self.suite)

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self._log("val", trainer, pl_module)

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._log("test", trainer, pl_module)

    def _log(self, stage: str, trainer: Trainer, method: LightningModule) -> None:
        if not isinstance(method, Method) or self.cases < 1:
            return
        instruments = getattr(getattr(trainer, "datamodule", None), "instruments", [])
        targets = tuple(instruments) if method.card.kind == "per-target" else None
        if stage not in self._chosen:
            self._chosen[stage] = self._choose(stage, targets, method.card.polyphonic)
        cases, contexts = self._chosen[stage]
        embedding = load_embedding()
        if stage not in self._sets:
            sounds = [sound for own in real_sounds(cases).values() for sound in own.values()]
            self._sets[stage] = TargetSets(cases, embedding, embed_real(sounds, embedding))
        shard = cases[trainer.global_rank :: trainer.world_size]
        scored = (_score(method, CaseScorer(case, contexts), embedding) for case in shard)
        gathered = gather([[asdict(row), embedded] for row, embedded in scored], method.device)
        rows = [Row(**stored) for stored, _ in gathered]
        distances = self._sets[stage].distances({stored["id"]: embedded for stored, embedded in gathered})
        summary = summarise(rows) | summarise_distances(distances)
        metrics = {key: estimate.mean for key, estimate in summary.items() if estimate.mean is not None}
        if rows:
            metrics["failed"] = sum(row.status == "failed" for row in rows)
            method.log_metrics(
                {key: torch.tensor(float(value), device=method.device) for key, value in metrics.items()}, stage
            )

    def _choose(self, stage: str, targets: tuple[str, ...] | None, polyphonic: bool) -> tuple[list[Case], Contexts]:
        for name in [self.suite] if self.suite else [f"{name}{VALIDATION}" for name in _SUITES]:
            base, colon, argument = name.partition(":")
            suite = find_suite(base.removesuffix(VALIDATION) + colon + argument if stage == "test" else name)
            if cases := [case for case in suite.cases if not case.skip_reason(targets, polyphonic)][: self.cases]:
                return cases, Contexts(suite)
        log.warning("no case of the suite fits this model, so the harness logs nothing. --harness.suite names another.")
        return [], Contexts(suite)


def _score(method: Method, scorer: CaseScorer, embedding: Embedding) -> tuple[Row, str]:
    """The case's row, and the output's packed samples for `fad` and `kad`."""
    try:
        output = scorer.normalize(scorer.run(method))
        predicted = predict_notes(method, scorer)
    except UserError as error:  # early in training, a model may well output silence
        return Row(scorer.case.id, "failed", reason=str(error)), ""
    row = Row(scorer.case.id, "ok", scorer.metrics(output), landmarks=scorer.landmarks)
    return with_roll_metrics(row, predicted, scorer), packed(scorer.embed(output, embedding))


# Audio examples and their spectrograms from a training run, so that a user can hear whether training works.


class Examples(Callback):
    """Writes audio examples to `examples/<step>/` in the run's folder after each epoch, and logs them if wandb is on.

    Under `predict`, it writes every output to `predictions/`.

    Args:
        count: Number of melodies from the `quick-val` suite to transfer and save as audio examples after each training
            epoch, up to 12. 0 saves none.
    """

    def __init__(self, count: int = 2) -> None:
        self.count = count

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not (isinstance(pl_module, Method) and trainer.is_global_zero and self.count > 0):
            return
        folder, modes = (
            Path(trainer.default_root_dir, "examples"),
            [(part, part.training) for part in pl_module.modules()],
        )
        sounds: list[Path] = []
        pl_module.eval()
        try:
            for number, case in enumerate(find_suite("quick-val").cases[: self.count]):
                content, reference = case.content.load(), case.reference.load()
                _write(folder / f"{number}-content.wav", content)
                if pl_module.card.takes_reference:
                    _write(folder / f"{number}-reference.wav", reference)
                sounds.append(folder / f"step_{pl_module.batches_seen:07d}" / f"{number}.wav")
                _write(sounds[-1], run_transfer(pl_module, content, reference))
        except UserError as error:  # training matters more than its examples
            log.warning("no examples this epoch: %s", error)
        else:
            _to_wandb(trainer, sounds)
        finally:
            for part, mode in modes:
                part.training = mode

    def on_predict_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: Tensor,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        assert isinstance(pl_module, Method)
        for number, output in enumerate(outputs.float().cpu().numpy()):
            rate = pl_module.needs.sample_rate
            name = f"rank{trainer.global_rank}-batch{batch_idx}-{number}.wav"
            write_audio(
                Path(trainer.default_root_dir, "predictions", name), Audio(at_working_level(output, rate), rate)
            )


def _write(path: Path, audio: Audio) -> None:
    """Write the audio, and beside it a PNG of its mel spectrogram with a range of 80 dB."""
    from matplotlib.image import imsave

    write_audio(path, audio)
    decibels, buffer = mel_db(as_tensor(audio.at(SAMPLE_RATE)), SAMPLE_RATE, 1024, 128).numpy(), io.BytesIO()
    imsave(buffer, decibels.repeat(2, axis=0), decibels.max() - 80, decibels.max(), "magma", "png", "lower")
    write_atomically(path.with_suffix(".png"), buffer.getvalue())


def _to_wandb(trainer: Trainer, sounds: Sequence[Path]) -> None:
    for logger in trainer.loggers:
        if isinstance(logger, WandbLogger):
            logger.log_audio("examples", [str(path) for path in sounds], trainer.global_step)
            logger.log_image("spectrograms", [str(path.with_suffix(".png")) for path in sounds], trainer.global_step)
