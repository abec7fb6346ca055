"""Runs jobs on the pretend device, and prints the faults of each: `python -m tests.pretend.jobs fit:ddsp/small`."""

import json
import sys
import traceback
from contextlib import nullcontext, redirect_stdout
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import torch
from torch.nn.functional import cross_entropy

from tests.methods import REFERENCE, target_of
from tests.pretend.device import DEVICE, pretending
from tests.processes import SMALL_RUN, flags
from tests.signals import RATE, tune
from timbrekit.audio import Audio
from timbrekit.spectra import mel_db
from timbrezoo.training.lightning_cli import run
from zoo.inference.pipeline import run_transfer
from zoo.loading import resolve_method
from zoo.registry import cards, configs_of
from zoo.timbretron.wavenet import sampling

LAID_OVER = {
    **{f"{name}/recorded": "small" for name, card in cards().items() if "recorded" in configs_of(card)},
    "timbretron/others": "small",
    "timbretron/plain": "paper",
    "timbretron/stft": "published",
}
# What a first step would not reach, and files that only a user has.
SETTINGS = {
    "timbre-painting": {"model.adversarial_from": 0.0, "model.steps": [1, 1, 1, 1], "trainer.max_steps": 4},
    "timbretron": {"data.source_instruments": "flute"},
    "vq-timbre": {"model.perceptual_file": None},
    "judges": {"data.render.leave_out": []},
}
MISTAKES = {
    "mixing": lambda values: values + torch.ones(values.shape),
    "indexing": lambda values: torch.ones(9)[values.long()],
    "float64": lambda values: values.double(),
    "cumsum": lambda values: values.cumsum(-1),
    "stft": lambda values: torch.stft(values[0], 4, window=values[0, 0, :4], return_complex=True).abs(),
    "nll_loss2d": lambda values: cross_entropy(values, values[:, 0].long()),
}


def fit(config):
    """Training steps with deterministic algorithms on, and then a validation batch."""
    model = config.partition("/")[0]
    configs = [f"{model}/{LAID_OVER[config]}", config] if config in LAID_OVER else [config]
    options = SMALL_RUN | {"data.corpus": "bach", "data.render.seconds": 1, "data.seconds": 0.8, "trainer.max_steps": 1}
    options["data.instruments"] = (
        "violin" if model in cards() and cards()[model].kind == "per-target" else "violin,cello"
    )
    options["trainer.accelerator"] = {"class_path": "tests.pretend.device.PretendAccelerator"}
    options["trainer.strategy"] = {
        "class_path": "lightning.pytorch.strategies.SingleDeviceStrategy",
        "init_args": {"device": str(DEVICE)},
    }
    options |= {"trainer.precision": 32, "trainer.deterministic": True, "trainer.val_check_interval": 1}
    options |= {"checkpoint.save_top_k": 0, **SETTINGS.get(model, {})}
    with TemporaryDirectory() as folder:
        finished = run(["fit", *(f"--config={one}" for one in configs), *flags(options | {"run": folder})])
    assert finished.trainer.strategy.root_device == DEVICE and finished.model.batches_seen
    assert finished.trainer.callback_metrics["train/loss"].isfinite()


def transfer(name):
    """The device gives the sound that the CPU gives."""
    spec = resolve_method(name)
    sampled = "wavenet" in spec.helpers  # one sample at a time, which is slow here
    content = Audio(tune([60, 64])[: 160 if sampled else None], RATE)
    # The shipped WaveNet is small enough for the CPU's sampler. One variant takes the device's, as a large one would.
    with patch.object(sampling, "_MOST_FOR_A_CORE", 0) if name.endswith("+wavenet") else nullcontext():
        output = run_transfer(spec.load(target_of(name), DEVICE), content, REFERENCE).samples
    assert np.any(output)
    return lambda: (
        sampled or _assert_alike(output, run_transfer(spec.load(target_of(name)), content, REFERENCE).samples)
    )


def mistake(name):
    result = MISTAKES[name](torch.ones(2, 3, 8, device=DEVICE, requires_grad=True))
    if result.requires_grad:
        result.sum().backward()


def _assert_alike(*sounds):
    first, second = (mel_db(torch.from_numpy(sound), RATE) for sound in sounds)
    assert (apart := (first - second).abs().mean()) < 0.5, f"{apart:.1f} dB from the CPU's output"


def faults_of(job):
    kind, _, name = job.partition(":")
    try:
        with pretending() as faults:
            check = {"fit": fit, "transfer": transfer, "mistake": mistake}[kind](name)
        if check:
            check()
    except Exception:
        faults.add(traceback.format_exc(-12))
    finally:
        torch.use_deterministic_algorithms(False)
    return sorted(faults)


if __name__ == "__main__":
    with redirect_stdout(sys.stderr):
        found = {job: faults_of(job) for job in sys.argv[1:]}
    print(json.dumps(found))
