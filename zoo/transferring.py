"""Transfer as a user asks for it: by names and paths."""

import logging
from collections.abc import Sequence
from pathlib import Path

from timbrekit.audio import Audio, check_writable_as_audio, is_audio_file, read_audio, write_audio
from timbrekit.errors import UserError
from timbrekit.files import check_writable, refuse_to_overwrite
from timbrekit.level import is_silent
from timbrekit.progress import progress
from zoo.loading import set_up
from zoo.method import Method, Octave
from zoo.playing import play

log = logging.getLogger(__name__)


def load(method: str, to: str | None = None, checkpoint: str | Path | None = None, device: str = "cpu") -> Method:
    """A method's LightningModule in evaluation mode.

    Args:
        method: A name from `timbrezoo list`, `name+config`, or a class path.
        to: The target instrument, for a method with a model for each.
        checkpoint: Exported weights to use instead of the shipped ones: a file, or a folder with one for each target.
        device: As torch names it.
    """
    return set_up(method, None if checkpoint is None else Path(checkpoint), device).load(to, device)


def transfer(
    method: str | Method,
    content: Audio | str | Path,
    to: str | None = None,
    like: Audio | str | Path | None = None,
    checkpoint: str | Path | None = None,
    octave: Octave = "auto",
) -> Audio:
    """`content` on another instrument, at its own sample rate, length and level.

    Args:
        method: As for `load`, or what `load` returned.
        content: A file, or audio.
        to: As for `load`.
        like: The reference clip, for a method that takes one.
        checkpoint: As for `load`.
        octave: For a method that can move it: octaves up, or `auto` to bring the tune into the target's range.
    """
    model = load(method, to, checkpoint) if isinstance(method, str) else method
    return play(model, _audio(content), None if like is None else _audio(like), octave)


def transfer_files(
    method: str,
    inputs: Sequence[Path],
    output: str,
    to: str | None = None,
    like: Path | None = None,
    checkpoint: Path | None = None,
    octave: Octave = "auto",
) -> tuple[list[Path], list[Path]]:
    """The files written, and the inputs that failed. Of several inputs, a bad one is reported and the rest are done."""
    setup = set_up(method, checkpoint)
    card, outputs = setup.card, _output_paths(inputs, output)
    refuse_to_overwrite(outputs, [*inputs, *filter(None, [like]), *setup.weights.values()])
    for path in outputs:
        check_writable(path)
    if card.takes_reference and like is None:
        raise UserError(f"{card.name} takes the timbre from a clip. Name one with --like.")
    if like and card.kind == "per-target":
        log.warning("%s has a model for each instrument, and does not use --like", card.name)
    if to and card.kind != "per-target":
        log.warning("%s does not use --to", card.name)
    reference = read_audio(like) if like and card.takes_reference else None
    if reference and is_silent(reference.samples):
        raise UserError(f"{like} is silent, so it has no timbre to take. Name another clip with --like.")
    model, written, failed = setup.load(to), [], []
    for source, path in progress(list(zip(inputs, outputs, strict=True)), card.name, "file"):
        try:
            write_audio(path, play(model, read_audio(source), reference, octave))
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


def _audio(given: Audio | str | Path) -> Audio:
    return given if isinstance(given, Audio) else read_audio(given)
