"""Pitch shift and time stretch, by moving or resampling the CQT and turning it back into sound."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from checkpoints.shipped import shipped_file
from checkpoints.weights import restore
from timbrekit.audio import Audio, check_writable_as_audio, fit_length, resample, write_audio
from timbrekit.errors import UserError
from timbrekit.io.files import check_writable, refuse_to_overwrite
from timbrekit.io.limits import MAX_SECONDS
from timbrekit.level import is_silent, match_level
from timbrekit.spectra import as_tensor
from zoo.inference.chunks import in_chunks
from zoo.inference.inputs import as_audio
from zoo.inference.pipeline import deterministic_inference, preprocess
from zoo.timbretron.spectrogram import HOP, SAMPLE_RATE, FrontEnd
from zoo.timbretron.wavenet.gate import gated
from zoo.timbretron.wavenet.module import NAME, WaveNet, check_beams

GRIFFIN_LIM = "griffin-lim"
MOST_SEMITONES, MOST_STRETCH = 36, 8
_CHUNK_SECONDS = 20.0
_WHOLE_BAND = FrontEnd(cqt_bins=380)
_FINE_HOP = 64  # under the shortest filter's length, so that no sound falls between the frames


def shift(audio: Audio | str | Path, semitones: float, vocoder: str | Path = GRIFFIN_LIM, beams: int = 1) -> Audio:
    """Higher or lower, at the same tempo, sample rate and level. The formants move with the pitch.

    Args:
        audio: A file, or audio.
        semitones: Up, or down if negative. It need not be whole.
        vocoder: `griffin-lim`, `wavenet` for the shipped one, or a WaveNet's exported weights.
        beams: For a WaveNet: the width of its search.
    """
    if not abs(semitones) <= MOST_SEMITONES:
        raise UserError(f"--semitones is {semitones:g}. Give a number from -{MOST_SEMITONES} to {MOST_SEMITONES}.")
    wavenet = _load_vocoder(vocoder, beams)
    if wavenet is not None and wavenet.front_end.transform != "cqt":
        raise UserError(f"{vocoder} plays an STFT, in which a shift is no simple move. Name a WaveNet of the CQT.")
    return _edit(as_audio(audio), semitones, 1.0, wavenet, beams)


def stretch(audio: Audio | str | Path, factor: float, vocoder: str | Path = GRIFFIN_LIM, beams: int = 1) -> Audio:
    """`factor` times as long, at the same pitch. The other arguments are those of `shift`."""
    if not 1 / MOST_STRETCH <= factor <= MOST_STRETCH:
        raise UserError(f"--factor is {factor:g}. Give a number from {1 / MOST_STRETCH:g} to {MOST_STRETCH}.")
    wavenet, audio = _load_vocoder(vocoder, beams), as_audio(audio)
    if audio.seconds * factor > MAX_SECONDS:
        raise UserError(f"the output would be past the limit of {MAX_SECONDS // 60} minutes. Cut the input into parts.")
    return _edit(audio, 0.0, factor, wavenet, beams)


def edit_file(edit: Callable[..., Audio], source: Path, output: Path, amount: float, vocoder: str, beams: int) -> None:
    """`edit` is `shift` or `stretch`."""
    check_writable_as_audio(output)
    refuse_to_overwrite([output], [source, Path(vocoder)])
    check_writable(output)
    write_audio(output, edit(source, amount, vocoder, beams))


def _load_vocoder(vocoder: str | Path, beams: int) -> WaveNet | None:
    check_beams(beams)
    if vocoder == GRIFFIN_LIM and beams > 1:
        raise UserError("Griffin-Lim has no search. Leave out --beams, or name a WaveNet with --vocoder.")
    if vocoder == GRIFFIN_LIM:
        return None
    path = shipped_file(NAME, "any") if vocoder == NAME else Path(vocoder)
    if not path.is_file():
        raise UserError(
            f"--vocoder {vocoder} is no file. Give {GRIFFIN_LIM}, {NAME}, or weights from: fit --config wavenet/small"
        )
    return restore(WaveNet, NAME, path)


def _edit(audio: Audio, semitones: float, factor: float, wavenet: WaveNet | None, beams: int) -> Audio:
    given, length = preprocess(audio, SAMPLE_RATE), max(1, round(len(audio.samples) * factor))
    front_end = _WHOLE_BAND if wavenet is None else wavenet.front_end
    cqt = replace(front_end.cqt, hop=_FINE_HOP if wavenet is None else HOP)

    def edit(span: range) -> np.ndarray:
        first = max(math.floor(span.start / factor) - SAMPLE_RATE, 0)
        part = given[first : math.ceil(span.stop / factor) + SAMPLE_RATE]
        if is_silent(part):
            return np.zeros(len(span), np.float32)
        magnitudes = cqt(as_tensor(part)).abs() if wavenet is None else front_end.magnitudes(as_tensor(part))
        times = np.arange(span.start, span.stop + 1, cqt.hop) / factor - first
        magnitudes = _read(magnitudes, (times / cqt.hop).clip(max=magnitudes.shape[1] - 1))
        if semitones:
            gains, moves = as_tensor(cqt.lengths**0.5), semitones * cqt.per_octave / 12
            magnitudes = (_read(magnitudes.T / gains, np.arange(cqt.bins) - moves) * gains).T
        if wavenet is None:
            return cqt.invert(magnitudes, len(span)).numpy()
        sound = wavenet.vocode(front_end.of_magnitudes(magnitudes)[None], len(span), beams)[0]
        return gated(sound, part[math.floor(times[0]) : math.ceil(span.stop / factor) - first]).numpy()

    with deterministic_inference():
        made = in_chunks(edit, range(max(1, round(len(given) * factor))), SAMPLE_RATE, _CHUNK_SECONDS)
    made = fit_length(resample(made, SAMPLE_RATE, audio.sample_rate), length)
    return Audio(match_level(made, audio.samples), audio.sample_rate)


def _read(rows: Tensor, places: np.ndarray) -> Tensor:
    """Between the columns of `rows`, with zeros beyond them."""
    padded, places = pad(rows, (1, 2)), places.clip(-1, rows.shape[1]) + 1
    before = torch.tensor(places.astype(int))
    return torch.lerp(padded[:, before], padded[:, before + 1], as_tensor(places % 1))
