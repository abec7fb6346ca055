"""From a user's names and paths to the things themselves: a method's card or model, a device, or a clip's audio."""

from pathlib import Path

from lightning.fabric import Fabric
from lightning.fabric.plugins.environments import LightningEnvironment

from timbrekit.audio import Audio, read_audio
from timbrekit.errors import UserError, first_line
from timbrekit.level import is_silent
from zoo.card import Card
from zoo.loading import load
from zoo.method import Method
from zoo.registry import find_card


def card_of(method: str | Method) -> Card:
    return find_card(method.partition("+")[0]) if isinstance(method, str) else method.card


def as_model(method: str | Method, to: str | None, checkpoint: str | Path | None, accelerator: str = "cpu") -> Method:
    return load(method, to, checkpoint, device_of(accelerator)) if isinstance(method, str) else method


def device_of(accelerator: str) -> str:
    """The first device of the kind that Lightning calls `accelerator`, as torch names it."""
    if accelerator == "cpu":
        return accelerator
    try:
        return str(Fabric(accelerator=accelerator, devices=1, plugins=LightningEnvironment()).device)
    except Exception as error:  # Lightning raises several types of error for a missing device
        raise UserError(
            f"cannot use --accelerator {accelerator} ({first_line(error)}). "
            "Give --accelerator cpu, or find the cause: timbrezoo doctor --accelerator gpu"
        ) from error


def as_audio(given: Audio | str | Path) -> Audio:
    return given if isinstance(given, Audio) else read_audio(given)


def read_reference(path: Path, flag: str) -> Audio:
    if is_silent((reference := read_audio(path)).samples):
        raise UserError(f"{path} is silent, so it has no timbre to take. Name another clip with {flag}.")
    return reference
