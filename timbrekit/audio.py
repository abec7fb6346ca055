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
_LOUDEST = 2.0**32  # some programs fill a file of floats with the values of whole-number samples


@dataclass(frozen=True, eq=False)
class Audio:
    samples: np.ndarray
    sample_rate: int

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.sample_rate

    def at(self, sample_rate: int) -> np.ndarray:
        """The samples at another rate."""
        return resample(self.samples, self.sample_rate, sample_rate)


def is_audio_file(path: Path) -> bool:
    """Whether `path` is named like audio. The `._` files that macOS leaves in archives are not."""
    return path.suffix.lower() in SUFFIXES and not path.name.startswith("._") and "__MACOSX" not in path.parts


def read_audio(path: Path | str) -> Audio:
    """Read a file by its content, whatever its suffix. One that is damaged gives what it holds, and a warning."""
    try:
        return _decode(Path(path), _mixed_down)
    except MemoryError:
        pass  # leaving the handler frees what was read
    raise UserError(f"{path} does not fit in the memory that is left. Cut it into parts.")


def audio_seconds(path: Path) -> float:
    """A file's length, from its header where that can be trusted. Refuses what `read_audio` would refuse unread."""
    return _decode(path, methodcaller("seconds"))


def write_audio(path: Path | str, audio: Audio) -> None:
    """Write 24-bit WAV or FLAC, by suffix. Audio that would clip is turned down as a whole."""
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
    """`to_mono` of a file, with only one channel's worth ever in memory. That grows as it is read: a header may lie."""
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
    """Each block's place, and its samples as the whole numbers of a 24-bit file."""
    excess = max(1.0, _peak(samples) * _STEPS / (_STEPS - 1))
    for start in range(0, len(samples), _BLOCK):
        place = slice(start, start + _BLOCK)
        yield place, np.rint(samples[place].astype(np.float64) * _STEPS / excess)
