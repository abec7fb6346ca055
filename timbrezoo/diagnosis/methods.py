"""A training step and a transfer of one method on a device, against the same on the CPU.

Random draws differ between devices, and so does a training step. What is compared is therefore the loss and its
gradient in evaluation mode, which draws nothing on the device.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
import yaml
from lightning.fabric.utilities import move_data_to_device
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import Tensor, nn
from torch.utils.data import DataLoader

from benchmarks.metrics.spectral import lsd
from checkpoints.shipped import shipped_names
from checkpoints.weights import is_finite
from timbrekit.audio import Audio
from timbrekit.batches import OPENING_SECONDS, Aligned, Clips, Domains, Needs, Pairs
from timbrekit.io.text import read_yaml_text
from timbrekit.level import at_working_level
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.pitch.conditioning import loudness_of
from timbrekit.spectra import as_tensor
from timbrekit.symbolic.notes import Note, Notes, melody_hz, note_table, piano_roll
from timbrezoo.diagnosis.devices import one_step_trainer
from timbrezoo.diagnosis.findings import Problem
from zoo.card import Card
from zoo.inference.pipeline import run_transfer
from zoo.loading import resolve_method
from zoo.method import Method
from zoo.registry import cards, configs_of, find_card, import_method

_TUNES = ((60, 64, 67), (69, 62, 65))
_DULL, _BRIGHT = 2.0, 0.8  # the power of its number by which a harmonic's amplitude falls
LOSS_TOLERANCE = 0.01  # as a share of the CPU's loss
GRADIENT_TOLERANCE = 0.2  # the norm of the difference, as a share of the norm of the CPU's gradient
TRANSFER_TOLERANCE_DB = 2.0  # Griffin-Lim and L-BFGS turn a difference in rounding into about 1 dB


# Fixed audio and batches of every shape. They are synthesised, so they need no corpus, SoundFont or cache.


def content_and_reference(rate: int) -> tuple[Audio, Audio]:
    """A second each of a dull tune and of another that is bright."""
    first, second = (_notes(pitches, 1.0) for pitches in _TUNES)
    return Audio(_played(first, _DULL, rate), rate), Audio(_played(second, _BRIGHT, rate), rate)


def example_batch(needs: Needs, seconds: float) -> Clips | Pairs | Domains | Aligned:
    """A batch of two tunes."""
    tunes, rate = [_notes(pitches, seconds) for pitches in _TUNES], needs.sample_rate
    dull, bright = (_stacked([_played(notes, rolloff, rate) for notes in tunes]) for rolloff in (_DULL, _BRIGHT))
    labels = torch.zeros(len(tunes), dtype=torch.long)
    if needs.shape == "domains":
        return Domains(dull, bright.flip(0))
    if needs.shape == "pairs":
        opening = _stacked([_played(_notes((60,), OPENING_SECONDS), _BRIGHT, rate)] * len(tunes))
        return Pairs(bright, bright.flip(0), labels, opening if needs.opening else None)
    if needs.hop is None:
        return Clips(bright, labels)
    times = np.arange(0, bright.shape[1] + 1, needs.hop) / rate
    if needs.shape == "aligned":
        parts = len(needs.instruments or [None])
        rolls = [piano_roll(note_table([(row % parts, notes)]), parts, times) for row, notes in enumerate(tunes)]
        return Aligned(bright, _stacked(rolls))
    f0_hz = _stacked([melody_hz(notes, times.clip(max=seconds - 1 / rate)) for notes in tunes])
    return Clips(bright, labels, f0_hz, loudness_of(bright, needs))


def _notes(pitches: tuple[int, ...], seconds: float) -> Notes:
    each = seconds / len(pitches)
    return tuple(Note(place * each, (place + 1) * each, pitch) for place, pitch in enumerate(pitches))


def _played(notes: Notes, rolloff: float, rate: int) -> np.ndarray:
    """Faint noise fills the bins between the harmonics, whose logarithms would otherwise be of rounding errors."""
    hz = melody_hz(notes, np.arange(round(notes[-1].end * rate)) / rate)
    numbers = np.arange(1, int(rate / 2 / hz.max()) + 1)[:, None]
    tone = (np.sin(2 * np.pi * numbers * hz.cumsum() / rate) / numbers**rolloff).sum(0)
    return at_working_level((tone + np.random.default_rng(0).normal(0, 0.01, len(tone))).astype(np.float32), rate)


def _stacked(rows: list[np.ndarray]) -> Tensor:
    return as_tensor(np.stack(rows))


def method_names() -> dict[str, bool]:
    """Whether each method is trained."""
    return {name: card.is_trained for name, card in cards().items()}


def check_training(name: str, device: str) -> str:
    card = find_card(name)
    on_cpu, model = _model(card), _model(card)
    batch = example_batch(model.needs, _small_config(card).get("data", {}).get("seconds", 2.0))
    (wanted, wanted_gradient), (loss, gradient) = _gradient(on_cpu, batch, "cpu"), _gradient(model, batch, device)
    loss_error = abs(loss - wanted) / max(abs(wanted), 1e-12)
    gradient_error = float((gradient - wanted_gradient).norm() / wanted_gradient.norm().clamp_min(1e-12))
    detail = (
        f"loss {loss_error:.2%} and gradient {gradient_error:.1%} from {_other(device)} "
        f"(limits {LOSS_TOLERANCE:.0%}, {GRADIENT_TOLERANCE:.0%})"
    )
    if not math.isfinite(loss_error + gradient_error):
        raise Problem("the loss or its gradient is not finite")
    if loss_error > LOSS_TOLERANCE or gradient_error > GRADIENT_TOLERANCE:
        raise Problem(detail)
    _step(model, batch, torch.device(device))
    return f"took a step; {detail}"


def check_transfer(name: str, device: str) -> str:
    card = find_card(name)
    rate = card.sample_rate or SAMPLE_RATE
    with _without_tf32():
        wanted, output = (run_transfer(_model(card).to(one), *content_and_reference(rate)) for one in ("cpu", device))
    distance = lsd(output.samples, wanted.samples, sample_rate=rate)
    if distance is None:
        raise Problem("the output is silent")
    detail = f"output {distance:.2f} dB from {_other(device)} (limit {TRANSFER_TOLERANCE_DB:g} dB)"
    if distance > TRANSFER_TOLERANCE_DB:
        raise Problem(detail)
    return detail


def _other(device: str) -> str:
    return "a repeat run's" if device == "cpu" else "the CPU's"


def _small_config(card: Card) -> dict[str, Any]:
    path = configs_of(card).get("small") if card.name in cards() else None
    return yaml.safe_load(read_yaml_text(path)) if path else {}


def _model(card: Card) -> Method:
    """The same model at each call: the first target's shipped weights, or else the small config from a fixed seed."""
    torch.manual_seed(0)
    if shipped_names(card.name):
        spec = resolve_method(card.name)
        return spec.load(next(iter(spec.targets or ()), None))
    model = _small_config(card).get("model", {})
    return import_method(model.get("class_path", card.class_path))(**model.get("init_args") or {}).eval()


@contextmanager
def _without_tf32() -> Iterator[None]:
    """cuDNN rounds to 10 bits by default, which would hide a fault of that size or pass for one."""
    with torch.backends.cudnn.flags(enabled=torch.backends.cudnn.enabled, allow_tf32=False):
        yield


def _gradient(model: Method, batch: Any, device: str) -> tuple[float, Tensor]:
    for part in model.to(device).modules():
        if isinstance(part, nn.RNNBase):  # cuDNN has no backward pass for these in evaluation mode
            part.train().dropout = 0.0
    torch.manual_seed(0)
    with _without_tf32():
        loss = torch.stack([term.float() for term in model.losses(move_data_to_device(batch, device)).values()]).sum()
        weights = [weight for weight in model.parameters() if weight.requires_grad]
        gradients = torch.autograd.grad(loss, weights, materialize_grads=True)
    return loss.item(), torch.cat([gradient.flatten().cpu() for gradient in gradients])


def _step(model: Method, batch: Any, device: torch.device) -> None:
    before = [weight.detach().cpu().clone() for weight in model.parameters()]
    devices = [device.index] if device.type == "cuda" else 1
    trainer = one_step_trainer(accelerator=device.type, devices=devices, plugins=LightningEnvironment())
    trainer.fit(model.train(), DataLoader([batch], batch_size=None))  # type: ignore[arg-type]
    if not is_finite(model.state_dict()):
        raise Problem("a training step left weights that are not finite")
    if all(torch.equal(old, new.cpu()) for old, new in zip(before, model.parameters(), strict=True)):
        raise Problem("a training step changed no weight")
