"""A recording's latent codes, as arrays or as a file."""

import io
from pathlib import Path

import numpy as np

from timbrekit.audio import Audio
from timbrekit.errors import UserError
from timbrekit.io.files import check_writable, refuse_to_overwrite, write_atomically
from timbrekit.level import is_silent
from timbrekit.spectra import as_tensor
from zoo.inference.inputs import as_audio, as_model, card_of
from zoo.inference.pipeline import as_reference, deterministic_inference, preprocess, tuned_rate
from zoo.method import Method
from zoo.registry import names_of_those

LONGEST_SECONDS = 600


def encode(
    method: str | Method,
    audio: Audio | str | Path,
    to: str | None = None,
    checkpoint: str | Path | None = None,
    accelerator: str = "cpu",
) -> dict[str, np.ndarray]:
    """Compute a recording's latent codes.

    Args:
        method: Name from `timbrezoo list`, `name+variant`, a class path, or a model that `load` returned.
        audio: The recording, of up to 10 minutes, as a file or as audio.
        to: Target instrument, for a per-target method.
        checkpoint: Exported weights to use instead of the shipped ones: a file, or a folder with one for each target.
        accelerator: Where a method given by name runs: `cpu`, `gpu`, or `auto` for a GPU if there is one.

    Returns:
        Arrays by name: the `codes`, their `times` in seconds, and whatever else the method's page lists, such as the
        `style` vector.
    """
    if not (card := card_of(method)).encodes:
        able = names_of_those(lambda other: other.encodes)
        raise UserError(f"{card.name} has no codes. These have: {able}.")
    name, audio = "the audio" if isinstance(audio, Audio) else audio, as_audio(audio)
    if audio.seconds > LONGEST_SECONDS:
        raise UserError(f"{name} is past the limit of {LONGEST_SECONDS // 60} minutes for encoding. Cut it into parts.")
    if is_silent(audio.samples):
        raise UserError(f"{name} is silent, so there is nothing to encode.")
    model, rate = as_model(method, to, checkpoint, accelerator), card.sample_rate or audio.sample_rate
    tuned = tuned_rate(model, audio.samples, audio.sample_rate, rate)
    with deterministic_inference():
        content = as_tensor(preprocess(audio, tuned)).to(model.device)
        found = model.codes_of(content, as_reference(model, audio, rate) if card.takes_reference else None)
    if tuned != rate and "times" in found:  # retuning changed the tempo too
        found["times"] = found["times"] * rate / tuned
    return {key: values.cpu().numpy() for key, values in found.items()}


def encode_file(
    method: str, source: Path, output: Path, to: str | None, checkpoint: Path | None, accelerator: str = "cpu"
) -> None:
    if output.suffix.lower() != ".npz":
        raise UserError(f"cannot write {output}: the name must end in .npz.")
    refuse_to_overwrite([output], [source, *filter(None, [checkpoint])])
    check_writable(output)
    np.savez(buffer := io.BytesIO(), allow_pickle=False, **encode(method, source, to, checkpoint, accelerator))
    write_atomically(output, buffer.getvalue())
