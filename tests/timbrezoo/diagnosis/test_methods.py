"""The comparisons can fail. The second model that a check builds is the device's, so that is the one made wrong."""

from itertools import count

import pytest
import torch

from timbrekit.batches import Needs
from timbrezoo.diagnosis import methods
from timbrezoo.diagnosis.findings import Problem
from timbrezoo.diagnosis.methods import example_batch
from zoo.card import Card
from zoo.method import Method


class Gain(Method):
    card = Card("gain", "unused", "a gain", "per-target", batch_shape="clips")

    def __init__(self, fault=None):
        super().__init__()
        self.fault, self.gain = fault, torch.nn.Parameter(torch.tensor(0.5))

    def losses(self, batch):
        gain = 2 * self.gain.detach() - self.gain if self.fault == "gradient" else self.gain
        loss = (gain * batch.audio - batch.audio).square().mean() * (1 + self.training * torch.rand(()))
        broken = self.fault == "nan" or (self.fault == "nan in training" and self.training)
        return {"square": loss * (torch.nan if broken else 1.05 if self.fault == "loss" else 1)}

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.0 if self.fault == "stuck" else 0.1)

    def transfer(self, content, reference=None):
        return content.diff(prepend=content[:1]) if self.fault == "bright" else content * (self.fault != "silent")


@pytest.fixture
def wrong(monkeypatch):
    def make(fault):
        built = count()
        monkeypatch.setattr(methods, "find_card", lambda name: Gain.card)
        monkeypatch.setattr(methods, "_model", lambda card: Gain(fault if next(built) % 2 else None).eval())

    return make


def test_a_sound_method_passes_and_the_cpu_is_called_a_repeat_run(wrong):
    wrong(None)
    assert "loss 0.00% and gradient 0.0% from a repeat run's" in methods.check_training("gain", "cpu")
    assert "0.00 dB from a repeat run's" in methods.check_transfer("gain", "cpu")


@pytest.mark.parametrize(
    ("check", "fault", "message"),
    [
        (methods.check_training, "loss", "loss 5.00% and gradient 5.0%"),
        (methods.check_training, "gradient", "loss 0.00% and gradient 200.0%"),
        (methods.check_training, "nan", "gradient is not finite"),
        (methods.check_training, "nan in training", "weights that are not finite"),
        (methods.check_training, "stuck", "changed no weight"),
        (methods.check_transfer, "bright", "limit 2 dB"),
        (methods.check_transfer, "silent", "silent"),
    ],
)
def test_a_method_that_is_wrong_on_purpose_fails(wrong, check, fault, message):
    wrong(fault)
    with pytest.raises(Problem, match=message):
        check("gain", "cpu")


def test_a_method_with_no_shipped_weights_starts_from_its_small_config(monkeypatch):
    monkeypatch.setattr(methods, "shipped_names", lambda name: [])
    assert methods.check_training("ddsp", "cpu").startswith("took a step; loss 0.00%")


def test_a_batch_is_labelled_with_what_it_plays():
    clips = example_batch(Needs("clips", 16_000, hop=160), 3.0)
    assert torch.fft.rfft(clips.audio[1, :16_000]).abs().argmax() == clips.f0_hz[1, 50] == 440
    assert clips.f0_hz.shape == clips.loudness_db.shape == (2, 301) and clips.f0_hz.min() > 0
    aligned = example_batch(Needs("aligned", 16_000, hop=160, instruments=("piano", "cello")), 3.0)
    assert aligned.roll[1, :, :, 50].nonzero().tolist() == [[1, 48]]  # the second instrument's A4
