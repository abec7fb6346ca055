"""The one audio reader and writer. Audio is a mono float32 array, with full scale at 1."""

import io
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import methodcaller
from pathlib import Path
from typing import TypeVar

import numpy as np
import soundfile
import soxr

from timbrekit.errors import UserError
from timbrekit.io.audio_decoders import Decoder, FFmpeg, Libsndfile, NeedsFFmpeg
from timbrekit.io.files import naming_faults, write_atomically

log = logging.getLogger(__name__)
Found = TypeVar("Found")

SUFFIXES = frozenset(
    {".wav", ".wave", ".flac", ".aif", ".aiff", ".aifc", ".ogg", ".oga", ".opus", ".mp3", ".m4a", ".aac"}
)
_WRITTEN = {".wav": "WAV", ".flac": "FLAC"}
_STEPS = 2**23  # written files have 24 bits
_BLOCK = 2**16
_LOUDEST = 2.0**32  # some programs fill a file of floats with the values of integer samples


@dataclass(frozen=True, eq=False)
class Audio:
    """Mono audio and its sample rate.

    Args:
        samples: The waveform: float32, shaped (samples,), with full scale at 1.
        sample_rate: Sample rate of the waveform, in Hz.
    """

    samples: np.ndarray
    sample_rate: int

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.sample_rate

    def at(self, sample_rate: int) -> np.ndarray:
        """The waveform resampled to `sample_rate` Hz."""
        return resample(self.samples, self.sample_rate, sample_rate)


def is_audio_file(path: Path) -> bool:
    """Whether `path` is named like audio. The `._` files that macOS leaves in archives are not."""
    return path.suffix.lower() in SUFFIXES and not path.name.startswith("._") and "__MACOSX" not in path.parts


def read_audio(path: Path | str) -> Audio:
    """Read an audio file as mono. The format is detected from the content, whatever the suffix.

    A damaged file gives the audio that can be decoded, and logs a warning.

    Args:
        path: Path of the file, such as WAV, FLAC, AIFF, Ogg, MP3 or M4A.

    Returns:
        The audio at the file's own sample rate. Channels are averaged, or the loudest is taken if they would cancel.

    Raises:
        UserError: If the file is missing, empty, not audio, or past a limit in `docs/limits.md`.
    """
    try:
        return _decode(Path(path), _mixed_down)
    except MemoryError:
        pass  # leaving the handler frees what was read
    raise UserError(f"{path} does not fit in the memory that is left. Cut it into parts.")


def audio_seconds(path: Path) -> float:
    """A file's length in seconds, from its header if that can be trusted. Makes `read_audio`'s header checks too."""
    return _decode(path, methodcaller("seconds"))


def write_audio(path: Path | str, audio: Audio) -> None:
    """Write a 24-bit WAV or FLAC file, atomically. Audio that would clip is scaled down as a whole.

    Args:
        path: Path of the file to write. Its suffix, `.wav` or `.flac`, sets the format. Missing folders are made.
        audio: The audio to write, at its own sample rate.

    Raises:
        UserError: If the suffix is neither, a sample is not finite, or the file cannot be written.
    """
    path = Path(path)
    check_writable_as_audio(path)
    if not np.isfinite(_peak(audio.samples)):
        raise UserError(f"cannot write {path}: the audio holds samples that are not finite (NaN or infinity).")
    buffer, channels, kind = io.BytesIO(), np.prod(audio.samples.shape[1:], dtype=int), _WRITTEN[path.suffix.lower()]
    try:
        with soundfile.SoundFile(buffer, "w", audio.sample_rate, int(channels), "PCM_24", format=kind) as file:
            for _, steps in _in_steps(audio.samples):
                file.write(steps.astype(np.int32) << 8)
    except soundfile.SoundFileError as error:
        raise UserError(f"cannot write {path} at {audio.sample_rate} Hz. Try .wav.") from error
    write_atomically(path, buffer.getvalue())


def check_writable_as_audio(path: Path) -> None:
    if path.suffix.lower() not in _WRITTEN:
        raise UserError(f"cannot write {path}: the name must end in {' or '.join(_WRITTEN)}.")


def as_written(samples: np.ndarray) -> np.ndarray:
    """Exactly the samples that would come back from `write_audio` and `read_audio`."""
    written = np.empty(samples.shape, np.float32)
    for place, steps in _in_steps(samples):
        written[place] = steps / _STEPS
    return written


def to_mono(channels: np.ndarray) -> np.ndarray:
    """The mean of (samples, channels), or the loudest channel where the channels would cancel."""
    mean = _mean(channels)
    loudest = _instead_of_the_mean(_energies(channels), float(mean @ mean))
    return mean if loudest is None else np.ascontiguousarray(channels[:, loudest], dtype=np.float32)


def resample(samples: np.ndarray, rate: float, new_rate: float) -> np.ndarray:
    """The same sound at `new_rate`, never shorter than one sample."""
    samples = np.ascontiguousarray(samples, dtype=np.float32)
    if rate == new_rate:
        return samples
    return fit_length(soxr.resample(samples, rate, new_rate), max(1, round(len(samples) * new_rate / rate)))


def fit_length(samples: np.ndarray, length: int) -> np.ndarray:
    """Cut at the end, or pad there with zeros."""
    return samples[:length] if len(samples) >= length else np.pad(samples, (0, length - len(samples)))


def _decode(path: Path, use: Callable[[Decoder], Found]) -> Found:
    with naming_faults(path):
        if path.is_dir():
            raise UserError(f"{path} is a folder. Name an audio file.")
        if path.stat().st_size == 0:
            raise UserError(
                f"{path} is empty (0 bytes)." if path.is_file() else f"{path} is a pipe or a device. Name a file."
            )
        try:
            return use(Libsndfile(path))
        except NeedsFFmpeg as need:
            fallback = FFmpeg(path, need)
        return use(fallback)


def _mixed_down(decoder: Decoder) -> Audio:
    """`to_mono` of a file, with only one channel's worth in memory. The buffer grows as needed: a header may lie."""
    mono, energies, energy = bytearray(), np.zeros(1), 0.0
    for block in decoder.blocks():
        if not _peak(block) <= _LOUDEST:
            raise UserError(f"{decoder.path} holds samples that are not finite, or absurdly large. Export it again.")
        mean = _mean(block)
        energies, energy = energies + _energies(block), energy + float(mean @ mean)
        mono += mean.data
    if not mono:
        raise UserError(f"{decoder.path} holds no samples.")
    if (loudest := _instead_of_the_mean(energies, energy)) is not None:
        mono.clear()
        for block in decoder.blocks():
            mono += block[:, loudest].tobytes()
    audio = Audio(np.frombuffer(mono, np.float32), decoder.sample_rate)
    if decoder.damaged:
        log.warning("%s is damaged or cut short; the %.2f s that could be read are used", decoder.path, audio.seconds)
    return audio


def _mean(channels: np.ndarray) -> np.ndarray:
    # Several times as fast as `mean(axis=1)`, which is slow over so short an axis.
    return reduce(np.add, channels.T.astype(np.float32, copy=False)) / np.float32(channels.shape[1])


def _energies(channels: np.ndarray) -> np.ndarray:
    return np.array([channel @ channel for channel in channels.T])


def _instead_of_the_mean(energies: np.ndarray, energy_of_mean: float) -> int | None:
    """The loudest channel, if the channels cancel."""
    return int(energies.argmax()) if energy_of_mean * len(energies) ** 2 < 0.01 * energies.max() else None


def _peak(samples: np.ndarray) -> float:
    return max(float(samples.max(initial=0)), -float(samples.min(initial=0)))


def _in_steps(samples: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Each block's slice, and its samples as the integers of a 24-bit file."""
    excess = max(1.0, _peak(samples) * _STEPS / (_STEPS - 1))
    for start in range(0, len(samples), _BLOCK):
        place = slice(start, start + _BLOCK)
        yield place, np.rint(samples[place].astype(np.float64) * _STEPS / excess)
