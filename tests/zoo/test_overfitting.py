"""Each published network learns one batch better than any output that is the same in every frame could."""

import pytest
import torch
from lightning import Trainer
from torch.nn.functional import l1_loss
from torch.utils.data import DataLoader

from datamodules.corpora.options import RenderOptions
from datamodules.datamodule import TimbreData
from tests.zoo.test_published_configs import arguments_of
from timbrekit.spectra import stft
from zoo.bases.disentangling.network import pooled, weighted_loss
from zoo.registry import cards, import_method
from zoo.ss_vq_vae.network import magnitudes_of
from zoo.timbretron.wavenet.module import WaveNet
from zoo.timbretron.wavenet.network import levels_of

pytestmark = pytest.mark.slow


def overfitted(name, steps, changes, seconds=1.0, batch_size=2, instruments="violin", **data):
    """The model, its batch, and its loss terms on that batch after `steps` steps."""
    torch.manual_seed(0)
    arguments = arguments_of(name, "published") | changes
    if name == "wavenet":
        model = WaveNet(**arguments)
    else:
        path, arguments = cards()[name].constructor(arguments)
        model = import_method(path)(**arguments)
    render = RenderOptions(tracks=3, seconds=max(seconds, 4))
    source = TimbreData("bach", instruments, render=render, seconds=seconds, batch_size=batch_size, **data)
    batch = next(iter(source.serve(model.needs).train_dataloader()))
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "limit_val_batches": 0}
    trainer = Trainer(accelerator="cpu", devices=1, max_steps=steps, **quiet)
    trainer.fit(model, DataLoader([0] * steps, collate_fn=lambda _: batch))
    model.trainer = None
    with torch.no_grad():
        return model, batch, model.eval().losses(batch)


def least_l1(values):
    """The median of each row is the constant with the least L1 distance, over (clips, rows, frames)."""
    rows = values.transpose(0, 1).flatten(1)
    return l1_loss(rows.median(1, keepdim=True).values.expand_as(rows), rows)


def spectra(audio, sizes):
    return [stft(audio, size, size // 4).abs() for size in sizes]


def test_ss_vq_vae():
    _, batch, losses = overfitted("ss-vq-vae", 100, {"width": 96, "head_width": 48, "learning_rate": 5e-3})
    assert losses["reconstruction"] < 0.5 * magnitudes_of(batch.first).log1p().var((0, 1), correction=0).mean()


def test_vq_timbre():
    changes = {"perceptual_file": None, "restart_after": 10, "learning_rate": 0.004}
    model, batch, losses = overfitted("vq-timbre", 200, changes, seconds=0.3, batch_size=6)
    assert losses["spectral"] < 0.9 * sum(one.shape[1] * least_l1(one) for one in spectra(batch.audio, model.windows))


def test_ddsp():
    _, batch, losses = overfitted("ddsp", 200, {"decay_steps": 400})
    wanted = spectra(batch.audio, (2048, 1024, 512, 256, 128, 64))
    assert losses["spectral"] < 0.9 * sum(least_l1(one) + least_l1((one + 1e-5).log()) for one in wanted)


def test_timbre_painting():
    model, batch, losses = overfitted("timbre-painting", 240, {"steps": [60] * 4}, seconds=0.5)
    wanted = spectra(batch.audio, model.windows)
    convergence = [(one - one.mean((0, 2), keepdim=True)).norm() / one.norm() for one in wanted]
    assert losses["spectral"] < (sum(convergence) + sum(least_l1((one + 1e-5).log()) for one in wanted)) / len(wanted)


def test_timbretron():
    schedule = {"warm_up": 10, "hold": 60, "steps": 120}
    model, batch, losses = overfitted("timbretron", 120, schedule, batch_size=3, source_instruments="flute")
    scaled = [moments.scaled(one) for moments, one in zip(model.moments, model.spectrograms(batch), strict=True)]
    assert losses["cycle"] < 0.9 * model.hparams["cycle_weight"] * sum(map(least_l1, scaled))


def test_wavenet():
    changes = {"average": 0.0, "least_peak": 0.0, "learning_rate": 0.01}
    _, batch, losses = overfitted("wavenet", 200, changes, seconds=0.064)
    shares = levels_of(batch.audio).flatten().bincount() / batch.audio.numel()
    assert losses["cross_entropy"] < 0.8 * torch.special.entr(shares).sum()


@pytest.mark.parametrize("name", ["duo-ae", "unet-ae"])
def test_the_auto_encoders_of_piano_rolls(name):
    changes = {"learning_rate": 0.05, "bias_rate_scale": 2}
    if name == "unet-ae":
        changes["freeze_pitch_classifier"] = False
    _, batch, losses = overfitted(name, 180, changes, seconds=9.96, batch_size=1, instruments=None)
    roll = pooled(batch.roll)
    active = roll.mean((0, 3), keepdim=True)
    best = (10 * active / (1 + 9 * active)).logit(
        1e-7
    )  # for each key of each instrument, with active cells weighted 10
    assert losses["roll"] < 0.9 * 90 * weighted_loss(best.expand_as(roll), roll, 10.0)
