"""Audio examples and their spectrograms from a training run, so that a user can hear whether training works."""

import io
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger
from torch import Tensor

from benchmarks.suites.lookup import find_suite
from timbrekit.audio import Audio, write_audio
from timbrekit.errors import UserError
from timbrekit.io.files import write_atomically
from timbrekit.level import at_working_level
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.spectra import as_tensor, mel_db
from zoo.inference.pipeline import run_transfer
from zoo.method import Method

log = logging.getLogger(__name__)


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
