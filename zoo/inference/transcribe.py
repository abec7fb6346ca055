"""From a recording of any length to its notes."""

import logging
from pathlib import Path

import numpy as np

from timbrekit.audio import Audio
from timbrekit.errors import UserError
from timbrekit.io.files import check_writable, refuse_to_overwrite
from timbrekit.level import is_silent
from timbrekit.spectra import as_tensor
from timbrekit.symbolic.notes import KEYS
from timbrekit.transcription import Transcription, check_midi_name
from zoo.inference.inputs import as_audio, as_model, card_of, read_reference
from zoo.inference.pipeline import as_reference, deterministic_inference, preprocess, tuned_rate
from zoo.loading import resolve_method
from zoo.method import Method
from zoo.registry import names_of_those
from zoo.transcriber import Transcriber

log = logging.getLogger(__name__)
_WINDOW, _MARGIN = 312, 16  # frames: the paper's 10 s, and the context at each end whose output is dropped


def transcribe(
    method: str | Method,
    content: Audio | str | Path,
    like: Audio | str | Path | None = None,
    checkpoint: str | Path | None = None,
    accelerator: str = "cpu",
) -> Transcription:
    """Transcribe a recording of any length to notes.

    Args:
        method: Name of a method that transcribes, or the model that `load` returned for it.
        content: The recording, as a file or as audio.
        like: Reference clip. If given, the notes go to its instruments, and not to those that played them.
        checkpoint: Exported weights to use instead of the shipped ones.
        accelerator: Where a method given by name runs: `cpu`, `gpu`, or `auto` for a GPU if there is one.

    Returns:
        Each instrument's notes, with times in seconds. Its `write` makes a MIDI file.
    """
    model = as_transcriber(method, checkpoint, accelerator)
    return transcribe_audio(model, as_audio(content), None if like is None else as_audio(like))[0]


def transcribe_file(
    method: str, source: Path, output: Path, like: Path | None, checkpoint: Path | None, accelerator: str = "cpu"
) -> None:
    check_midi_name(output)
    _refuse_other_methods(method)
    refuse_to_overwrite([output], [source, *filter(None, [like]), *resolve_method(method, checkpoint).files.values()])
    check_writable(output)
    notes = transcribe(method, source, like and read_reference(like, "--like"), checkpoint, accelerator)
    if not notes.parts:
        log.warning("no note was detected in %s, so %s holds none", source, output)
    notes.write(output)


def as_transcriber(method: str | Method, checkpoint: str | Path | None, accelerator: str = "cpu") -> Transcriber:
    _refuse_other_methods(method)
    model = as_model(method, None, checkpoint, accelerator)
    assert isinstance(model, Transcriber)
    return model


def transcribe_audio(model: Transcriber, content: Audio, reference: Audio | None) -> tuple[Transcription, np.ndarray]:
    """The notes, and (instruments, frames) of each instrument's highest probability on any key."""
    rate, hop = model.needs.sample_rate, model.hop
    tuned = tuned_rate(model, content.samples, content.sample_rate, rate)
    samples = preprocess(content, tuned)
    frames = 1 + len(samples) // hop
    roll = np.zeros((len(model.instruments), KEYS, frames), bool)
    activity = np.zeros((len(model.instruments), frames), np.float32)
    with deterministic_inference():
        timbre = None if reference is None else model.timbre_of(as_reference(model, reference, rate))
        for start, end, kept in _windows(frames):
            if not is_silent(stretch := samples[start * hop : end * hop - 1]):
                probabilities = model.chances_of(as_tensor(stretch).to(model.device), timbre)[..., kept - start :]
                if not probabilities.isfinite().all():
                    raise UserError(f"{model.name} gave a roll that is not finite (NaN or infinity).")
                roll[..., kept:end] = (probabilities > model.threshold).cpu().numpy()
                activity[:, kept:end] = probabilities.amax(1).cpu().numpy()
    if tuned != rate:  # retuning changed the tempo too
        nearest = np.rint(np.arange(1 + round(content.seconds * rate) // hop) * tuned / rate).astype(int)
        roll, activity = (values.take(nearest, axis=-1, mode="clip") for values in (roll, activity))
    return Transcription.of_roll(roll, model.instruments, model.period), activity


def _windows(frames: int) -> list[tuple[int, int, int]]:
    """Each window's start and end, and the frame from which it overrules the one before."""
    if frames <= _WINDOW + 2 * _MARGIN:
        return [(0, frames, 0)]
    starts = [*range(0, frames - _WINDOW, _WINDOW - 2 * _MARGIN), frames - _WINDOW]
    return [(start, start + _WINDOW, start and start + _MARGIN) for start in starts]


def _refuse_other_methods(method: str | Method) -> None:
    if not (card := card_of(method)).transcribes:
        able = names_of_those(lambda other: other.transcribes)
        raise UserError(f"{card.name} does not transcribe. These do: {able}.")
