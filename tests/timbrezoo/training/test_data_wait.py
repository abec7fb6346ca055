"""On a clock that only the batches and the steps move."""

import logging
from types import SimpleNamespace

import pytest
import torch
from lightning import LightningModule, Trainer

from datamodules import datamodule
from timbrezoo.training import callbacks


class Stepping(LightningModule):
    def __init__(self, clock):
        super().__init__()
        self.clock, self.weight = clock, torch.nn.Parameter(torch.ones(()))

    def training_step(self, batch):
        self.clock.now += 3
        return self.weight.square()

    def validation_step(self, batch):
        self.clock.now += 100

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("seconds", "percent", "warnings"), [(1, 25, 0), (2, 40, 1)])
def test_the_share_is_reported_and_over_a_third_is_warned_of_once(seconds, percent, warnings, monkeypatch, caplog):
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    for module in (datamodule, callbacks):
        monkeypatch.setattr(module, "time", clock)

    def collate(examples):
        clock.now += seconds
        return torch.tensor(examples)

    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(accelerator="cpu", max_epochs=2, val_check_interval=2, callbacks=callbacks.DataWait(), **quiet)
    with caplog.at_level(logging.INFO, callbacks.__name__):
        trainer.fit(Stepping(clock), *(datamodule.TimedLoader(range(4), collate_fn=collate) for _ in range(2)))
    assert trainer.callback_metrics["train/data_wait"].item() == pytest.approx(percent / 100)
    assert f"took {percent} % of the training time" in caplog.text
    assert "A step took 3 s" in caplog.text
    assert caplog.text.count("--data.num_workers") == warnings
