"""Synthesis from control curves instead of a recording."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from timbrekit.audio import Audio, check_writable_as_audio, write_audio
from timbrekit.curves import PLAIN_DB, SILENT_DB, Curves, read_curves
from timbrekit.errors import UserError
from timbrekit.io.files import check_writable, refuse_to_overwrite
from timbrekit.spectra import as_tensor
from timbrekit.spectra.transforms import loudness_db
from zoo.card import Card
from zoo.inference.inputs import as_audio, as_model, card_of, read_reference
from zoo.inference.pipeline import as_reference, check_request, checked, deterministic_inference, in_chunks
from zoo.method import Method, Request
from zoo.registry import names_of_those

log = logging.getLogger(__name__)
_HOP = 256


def synthesize(
    method: str | Method,
    curves: Mapping[str, Any] | str | Path,
    to: str | None = None,
    checkpoint: str | Path | None = None,
    scale: int | None = None,
    like: Audio | str | Path | None = None,
    accelerator: str = "cpu",
) -> Audio:
    """Synthesise an instrument from control curves.

    Args:
        method: Name from `timbrezoo list`, `name+variant`, a class path, or a model that `load` returned.
        curves: Path of a CSV file, or its columns by name: `time` in seconds; one of `f0`, `centroid` and `bandwidth`
            in Hz, with 0 for a rest; and optionally `loudness` in dB.
        to: Target instrument, for a per-target method.
        checkpoint: Exported weights to use instead of the shipped ones: a file, or a folder with one for each target.
        scale: Sample rate in Hz of the stage to stop at, for a method of several stages. None runs them all.
        like: Reference clip with the timbre to take, for a reference-driven method.
        accelerator: Where a method given by name runs: `cpu`, `gpu`, or `auto` for a GPU if there is one.

    Returns:
        Mono audio at the method's sample rate and the curves' loudness, which ends at their last time.
    """
    drawn = Curves.of(**curves) if isinstance(curves, Mapping) else read_curves(Path(curves))
    _check(card_of(method), drawn, scale)
    model = as_model(method, to, checkpoint, accelerator)
    rate = model.transfer_rate or model.card.sample_rate or model.needs.sample_rate
    reference = (
        as_reference(model, None if like is None else as_audio(like), rate) if model.card.takes_reference else None
    )
    request = Request(scale=scale, reference=reference)
    samples = max(1, round(drawn.times[-1] * rate))
    if not drawn.hz.any() or not (sounding := _sounding_db(drawn, range(samples), rate)).size:
        return Audio(np.zeros(samples, np.float32), rate)
    lift = PLAIN_DB - _level_db(sounding[sounding > sounding.max() - 40])  # a model knows the working level only

    def perform(span: range) -> np.ndarray:
        wanted = _sounding_db(drawn, span, rate)
        if not wanted.size:
            return np.zeros(len(span), np.float32)
        output = model.perform(drawn.moved(-span.start / rate, lift), len(span), request)
        sound = checked(output, len(span), model.name)
        made = loudness_db(as_tensor(sound), rate, _HOP).numpy()
        return sound * np.float32(10 ** ((_level_db(wanted) - _level_db(made)) / 20) * (len(wanted) / len(made)) ** 0.5)

    with deterministic_inference():
        _warn_of_reach(model, drawn)
        return Audio(in_chunks(perform, range(samples), rate, model.card.chunk_seconds), rate)


def synthesize_file(
    method: str,
    curves: Path,
    output: Path,
    to: str | None,
    checkpoint: Path | None,
    scale: int | None,
    like: Path | None = None,
    accelerator: str = "cpu",
) -> None:
    check_writable_as_audio(output)
    refuse_to_overwrite([output], [curves, *filter(None, [checkpoint, like])])
    check_writable(output)
    if like and (card := card_of(method)).kind == "per-target":
        log.warning("%s has a model for each instrument, and does not use --like", card.name)
    reference = read_reference(like, "--like") if like else None
    write_audio(output, synthesize(method, curves, to, checkpoint, scale, reference, accelerator))


def _check(card: Card, curves: Curves, scale: int | None) -> None:
    check_request(card, scale=scale)
    if curves.quality not in card.curves:
        able = names_of_those(lambda other: curves.quality in other.curves)
        raise UserError(f"{card.name} cannot synthesise from a curve of {curves.quality}. These can: {able}.")


def _sounding_db(curves: Curves, span: range, rate: int) -> np.ndarray:
    _, decibels = curves.at(np.arange(span.start, span.stop + 1, _HOP) / rate)
    return decibels[decibels > SILENT_DB]


def _level_db(decibels: np.ndarray) -> float:
    return float(10 * np.log10(np.mean(10 ** (decibels / 10))))


def _warn_of_reach(model: Method, curves: Curves) -> None:
    (low, high), asked = model.reach(curves.quality), curves.hz[curves.hz > 0]
    if asked.min() < low or asked.max() > high:
        log.warning(
            "the curve runs from %.0f to %.0f Hz, but the %s that these weights know runs from %.0f to %.0f Hz",
            *(asked.min(), asked.max(), curves.quality, low, high),
        )
