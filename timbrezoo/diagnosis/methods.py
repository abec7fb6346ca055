"""A training step and a transfer of one method on a device, against the same on the CPU.

Random draws differ between devices, and so does a training step. What is compared is therefore the loss and its
gradient in evaluation mode, which draws nothing on the device.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
import yaml
from lightning.fabric.utilities import move_data_to_device
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import Tensor, nn
from torch.utils.data import DataLoader

from benchmarks.metrics.spectral import lsd
from checkpoints.shipped import shipped_names
from checkpoints.weights import is_finite
from timbrekit.io.yaml_text import read_yaml_text
from timbrekit.pitch import SAMPLE_RATE
from timbrezoo.diagnosis.examples import content_and_reference, example_batch
from timbrezoo.diagnosis.findings import Problem
from timbrezoo.diagnosis.ranks import one_step_trainer
from zoo.card import Card
from zoo.inference.pipeline import run_transfer
from zoo.loading import resolve_method
from zoo.method import Method
from zoo.registry import cards, configs_of, find_card, import_method

LOSS_TOLERANCE = 0.01  # as a share of the CPU's loss
GRADIENT_TOLERANCE = 0.2  # the norm of the difference, as a share of the norm of the CPU's gradient
TRANSFER_TOLERANCE_DB = 2.0  # Griffin-Lim and L-BFGS turn a difference in rounding into about 1 dB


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
