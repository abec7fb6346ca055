"""Pitch shift and time stretch, by translating or resampling the CQT and vocoding the result."""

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
from zoo.inference.inputs import as_audio
from zoo.inference.pipeline import deterministic_inference, in_chunks, preprocess
from zoo.timbretron.spectrogram import HOP, SAMPLE_RATE, FrontEnd
from zoo.timbretron.vocoders import gated
from zoo.timbretron.wavenet.module import NAME, WaveNet, check_beams

GRIFFIN_LIM = "griffin-lim"
MOST_SEMITONES, MOST_STRETCH = 36, 8
_CHUNK_SECONDS = 20.0
_WHOLE_BAND = FrontEnd(cqt_bins=380)
_FINE_HOP = 64  # under the shortest filter's length, so that no sound falls between the frames


def shift(audio: Audio | str | Path, semitones: float, vocoder: str | Path = GRIFFIN_LIM, beams: int = 1) -> Audio:
    """Shift the pitch of a recording without changing its tempo. The formants move with the pitch.

    Args:
        audio: The input, as an `Audio` or the path of an audio file.
        semitones: Size of the shift in semitones, from -36 to 36. Positive is up, and fractions are allowed.
        vocoder: How the edited spectrogram becomes audio: `griffin-lim`, `wavenet` for the shipped WaveNet, or the path
            of a WaveNet's exported weights. The WaveNet must have been trained on the CQT.
        beams: Width of the WaveNet's beam search, from 1 to 64. 1 means plain sampling, and Griffin-Lim accepts only 1.

    Returns:
        Mono audio with the input's length, sample rate and RMS level. It is processed at 16 kHz, so it has nothing
        above 8 kHz.
    """
    if not abs(semitones) <= MOST_SEMITONES:
        raise UserError(f"--semitones is {semitones:g}. Give a number from -{MOST_SEMITONES} to {MOST_SEMITONES}.")
    wavenet = _load_vocoder(vocoder, beams)
    if wavenet is not None and wavenet.front_end.transform != "cqt":
        raise UserError(f"{vocoder} was trained on the STFT, and a pitch shift needs the CQT. Name a CQT WaveNet.")
    return _edit(as_audio(audio), semitones, 1.0, wavenet, beams)


def stretch(audio: Audio | str | Path, factor: float, vocoder: str | Path = GRIFFIN_LIM, beams: int = 1) -> Audio:
    """Stretch a recording in time without changing its pitch.

    Args:
        audio: The input, as an `Audio` or the path of an audio file.
        factor: Duration of the output divided by that of the input, from 0.125 to 8. Above 1 is slower.
        vocoder: How the edited spectrogram becomes audio: `griffin-lim`, `wavenet` for the shipped WaveNet, or the path
            of a WaveNet's exported weights.
        beams: Width of the WaveNet's beam search, from 1 to 64. 1 means plain sampling, and Griffin-Lim accepts only 1.

    Returns:
        Mono audio `factor` times as long as the input, with its sample rate and RMS level. It is processed at 16 kHz,
        so it has nothing above 8 kHz.
    """
    if not 1 / MOST_STRETCH <= factor <= MOST_STRETCH:
        raise UserError(f"--factor is {factor:g}. Give a number from {1 / MOST_STRETCH:g} to {MOST_STRETCH}.")
    wavenet, audio = _load_vocoder(vocoder, beams), as_audio(audio)
    if audio.seconds * factor > MAX_SECONDS:
        raise UserError(f"the output would be past the limit of {MAX_SECONDS // 60} minutes. Cut the input into parts.")
    return _edit(audio, 0.0, factor, wavenet, beams)


def edit_file(edit: Callable[..., Audio], source: Path, output: Path, amount: float, vocoder: str, beams: int) -> None:
    """Apply `edit`, which is `shift` or `stretch`, to the file `source`, and write the result to `output`."""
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
            f"--vocoder {vocoder} is not a file. Give {GRIFFIN_LIM}, {NAME}, or weights from: "
            "fit --config wavenet/small"
        )
    return restore(WaveNet, NAME, path)


def _edit(audio: Audio, semitones: float, factor: float, wavenet: WaveNet | None, beams: int) -> Audio:
    samples, length = preprocess(audio, SAMPLE_RATE), max(1, round(len(audio.samples) * factor))
    front_end = _WHOLE_BAND if wavenet is None else wavenet.front_end
    cqt = replace(front_end.cqt, hop=_FINE_HOP if wavenet is None else HOP)

    def edit(span: range) -> np.ndarray:
        first = max(math.floor(span.start / factor) - SAMPLE_RATE, 0)
        part = samples[first : math.ceil(span.stop / factor) + SAMPLE_RATE]
        if is_silent(part):
            return np.zeros(len(span), np.float32)
        magnitudes = cqt(as_tensor(part)).abs() if wavenet is None else front_end.magnitudes(as_tensor(part))
        times = np.arange(span.start, span.stop + 1, cqt.hop) / factor - first
        magnitudes = _read(magnitudes, (times / cqt.hop).clip(max=magnitudes.shape[1] - 1))
        if semitones:
            gains, shift_bins = as_tensor(cqt.lengths**0.5), semitones * cqt.per_octave / 12
            magnitudes = (_read(magnitudes.T / gains, np.arange(cqt.bins) - shift_bins) * gains).T
        if wavenet is None:
            return cqt.invert(magnitudes, len(span)).numpy()
        sound = wavenet.vocode(front_end.of_magnitudes(magnitudes)[None], len(span), beams)[0]
        return gated(sound, part[math.floor(times[0]) : math.ceil(span.stop / factor) - first]).numpy()

    with deterministic_inference():
        output = in_chunks(edit, range(max(1, round(len(samples) * factor))), SAMPLE_RATE, _CHUNK_SECONDS)
    output = fit_length(resample(output, SAMPLE_RATE, audio.sample_rate), length)
    return Audio(match_level(output, audio.samples), audio.sample_rate)


def _read(rows: Tensor, positions: np.ndarray) -> Tensor:
    """Interpolate `rows` linearly at the fractional column indices `positions`, with zeros beyond either end."""
    padded, positions = pad(rows, (1, 2)), positions.clip(-1, rows.shape[1]) + 1
    before = torch.tensor(positions.astype(int))
    return torch.lerp(padded[:, before], padded[:, before + 1], as_tensor(positions % 1))
