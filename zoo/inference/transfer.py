"""Transfer as a user asks for it: by names and paths."""

import logging
from collections.abc import Sequence
from pathlib import Path

from timbrekit.audio import Audio, check_writable_as_audio, is_audio_file, read_audio, write_audio
from timbrekit.errors import UserError
from timbrekit.io.files import check_writable, refuse_to_overwrite
from timbrekit.progress import progress
from zoo.inference.inputs import as_audio, as_model, device_of, read_reference
from zoo.inference.pipeline import check_request, no_reference, run_transfer
from zoo.loading import resolve_method
from zoo.method import Method, Octave

log = logging.getLogger(__name__)


def transfer(
    method: str | Method,
    content: Audio | str | Path,
    to: str | None = None,
    like: Audio | str | Path | None = None,
    checkpoint: str | Path | None = None,
    octave: Octave = "auto",
    scale: int | None = None,
    blend: Audio | str | Path | None = None,
    amount: float = 0.5,
    accelerator: str = "cpu",
) -> Audio:
    """Transfer a recording to another instrument's timbre.

    Args:
        method: Name from `timbrezoo list`, `name+variant`, a class path, or a model that `load` returned.
        content: The music to transfer, as a file or as audio.
        to: Target instrument, for a per-target method.
        like: Reference clip with the timbre to take, for a reference-driven method.
        checkpoint: Exported weights to use instead of the shipped ones: a file, or a folder with one for each target.
        octave: Octaves to transpose up, if the method can, or `auto` to move the tune into the target's range.
        scale: Sample rate in Hz of the stage to stop at, for a method of several stages. None runs them all.
        blend: Second reference clip, for a method that can mix two timbres.
        amount: Weight of `blend` in the mix, from 0 to 1.
        accelerator: Where a method given by name runs: `cpu`, `gpu`, or `auto` for a GPU if there is one.

    Returns:
        Mono audio at the content's sample rate, length and level.
    """
    reference, other = (None if given is None else as_audio(given) for given in (like, blend))
    model = as_model(method, to, checkpoint, accelerator)
    return run_transfer(model, as_audio(content), reference, octave, scale, other, amount)


def transfer_files(
    method: str,
    inputs: Sequence[Path],
    output: str,
    to: str | None = None,
    like: Path | None = None,
    checkpoint: Path | None = None,
    octave: Octave = "auto",
    scale: int | None = None,
    blend: Path | None = None,
    amount: float = 0.5,
    soundfont: str | None = None,
    accelerator: str = "cpu",
) -> tuple[list[Path], list[Path]]:
    """The files written, and the inputs that failed. Of several inputs, a bad one is reported and the rest are done."""
    device = device_of(accelerator)
    spec = resolve_method(method, checkpoint, device).rendering_with(soundfont)
    card, outputs = spec.card, _output_paths(inputs, output)
    refuse_to_overwrite(outputs, [*inputs, *filter(None, [like, blend]), *spec.files.values()])
    check_request(card, octave, scale, blend is not None, amount)
    for path in outputs:
        check_writable(path)
    if card.takes_reference and like is None:
        raise no_reference(card)
    if like and card.kind == "per-target":
        log.warning("%s has a model for each instrument, and does not use --like", card.name)
    if to and card.kind != "per-target":
        log.warning("%s does not use --to", card.name)
    reference = read_reference(like, "--like") if like and card.takes_reference else None
    other = read_reference(blend, "--blend") if blend else None
    model, written, failed = spec.load(to, device), [], []
    for source, path in progress(list(zip(inputs, outputs, strict=True)), card.name, "file"):
        try:
            write_audio(path, run_transfer(model, read_audio(source), reference, octave, scale, other, amount))
            written.append(path)
        except UserError as error:
            if len(inputs) == 1:
                raise
            log.error("%s", error)
            failed.append(source)
    return written, failed


def _output_paths(inputs: Sequence[Path], output: str) -> list[Path]:
    """One input goes to the named file. Several go into the named folder, each under its own stem."""
    place = Path(output)
    if len(inputs) == 1 and not (place.is_dir() or output.endswith(("/", "\\"))):
        check_writable_as_audio(place)
        return [place]
    if is_audio_file(place) and not place.is_dir():
        raise UserError(f"--output {output} names one file, but there are {len(inputs)} inputs. Name a folder.")
    taken: dict[str, Path] = {}
    for source in inputs:
        if source.stem.casefold() in taken:
            raise UserError(
                f"{taken[source.stem.casefold()]} and {source} would both become {source.stem}.wav. Rename one."
            )
        taken[source.stem.casefold()] = source
    return [place / f"{source.stem}.wav" for source in inputs]
