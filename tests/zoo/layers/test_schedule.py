import lightning
import pytest
import torch
from torch.utils.data import DataLoader

from zoo.layers.optimization import scheduled


class Line(lightning.LightningModule):
    def __init__(self, optimizer):
        super().__init__()
        self.layer, self.optimizer, self.rates = torch.nn.Linear(8, 8), optimizer, []

    def training_step(self, batch):
        self.rates.append(self.optimizers().param_groups[0]["lr"])
        return self.layer(batch).square().mean()

    def configure_optimizers(self):
        return scheduled(self, self.optimizer, 0.01, "one_cycle")


class StopAt100(lightning.Callback):
    def on_train_batch_end(self, trainer, *_):
        trainer.should_stop = trainer.global_step == 100


def trained(optimizer, steps, resume=None, **options):
    model = Line(optimizer)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = lightning.Trainer(accelerator="cpu", max_steps=steps, enable_model_summary=False, **quiet, **options)
    trainer.fit(model, DataLoader(torch.ones(50, 8)), ckpt_path=resume)
    return model, trainer


@pytest.mark.parametrize("optimizer", ["adam", "muon"])
@pytest.mark.parametrize(("planned", "given"), [(100, 150), (200, 150), (150, 150)])
def test_a_resumed_run_follows_the_cycle_of_the_length_that_it_is_given(tmp_path, optimizer, planned, given):
    _, stopped = trained(optimizer, planned, callbacks=[StopAt100()])
    stopped.save_checkpoint(tmp_path / "last.ckpt")
    resumed, _ = trained(optimizer, given, tmp_path / "last.ckpt")
    straight, _ = trained(optimizer, given)
    assert resumed.rates[1:] == pytest.approx(straight.rates[101:])
    assert resumed.rates[-1] < 1e-6
