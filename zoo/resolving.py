"""What a user names, as the thing itself: a method's card or model, or a clip's audio."""

from pathlib import Path

from timbrekit.audio import Audio, read_audio
from timbrekit.errors import UserError
from timbrekit.level import is_silent
from zoo.card import Card
from zoo.loading import set_up
from zoo.method import Method
from zoo.registry import find_card


def load(
    method: str,
    to: str | None = None,
    checkpoint: str | Path | None = None,
    device: str = "cpu",
    soundfont: str | Path | None = None,
) -> Method:
    """A method's LightningModule in evaluation mode.

    Args:
        method: A name from `timbrezoo list`, `name+variant`, or a class path.
        to: The target instrument, for a method with a model for each.
        checkpoint: Exported weights to use instead of the shipped ones: a file, or a folder with one for each target.
        device: As torch names it.
        soundfont: For a variant that renders: a file or a short name, instead of the embedded one.
    """
    return (
        set_up(method, None if checkpoint is None else Path(checkpoint), device)
        .rendering_with(soundfont)
        .load(to, device)
    )


def card_of(method: str | Method) -> Card:
    return find_card(method.partition("+")[0]) if isinstance(method, str) else method.card


def as_model(method: str | Method, to: str | None, checkpoint: str | Path | None) -> Method:
    return load(method, to, checkpoint) if isinstance(method, str) else method


def as_audio(given: Audio | str | Path) -> Audio:
    return given if isinstance(given, Audio) else read_audio(given)


def read_reference(path: Path, flag: str) -> Audio:
    if is_silent((reference := read_audio(path)).samples):
        raise UserError(f"{path} is silent, so it has no timbre to take. Name another clip with {flag}.")
    return reference
