"""The one audio reader and writer. Audio is a mono float32 array, with full scale at 1."""

import codecs
import io
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import methodcaller
from pathlib import Path
from typing import TypeVar

import numpy as np
import soundfile
import soxr

from timbrekit.errors import UserError
from timbrekit.io.audio_decoders import Decoder, FFmpeg, Libsndfile, NeedsFFmpeg, PolarityMeter, instead_of_the_mean
from timbrekit.io.files import naming_faults, write_atomically

log = logging.getLogger(__name__)
Found = TypeVar("Found")

READER_VERSION = 3  # for cache keys: raise it when any file would give other samples
VIDEO_SUFFIXES = frozenset({".mp4", ".m4v", ".mov", ".3gp", ".webm", ".mkv", ".ogv"})
SUFFIXES = VIDEO_SUFFIXES | {
    *(".wav", ".wave", ".bwf", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".aifc", ".caf", ".au", ".snd"),
    *(".ogg", ".oga", ".opus", ".mp2", ".mp3", ".m4a", ".m4b", ".aac", ".mka", ".weba"),
}
# Not worth opening: there may be thousands beside the audio. libsndfile would take a MATLAB matrix for sound.
_NEVER_AUDIO = frozenset(
    {".txt", ".csv", ".tsv", ".json", ".jsonl", ".md", ".xml", ".pdf", ".jpg", ".jpeg", ".png", ".npy", ".mat"}
)
_NAMED = 3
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
    return path.suffix.lower() in SUFFIXES and not _is_litter(path)


def audio_among(paths: Iterable[Path]) -> tuple[list[Path], list[Path]]:
    """The files that are named like audio or that hold audio under another name, and the files to pass over."""
    audio, others = list[Path](), list[Path]()
    for path in paths:
        if not _is_litter(path):
            (audio if is_audio_file(path) or _holds_audio(path) else others).append(path)
    return audio, others


def warn_of_passed_over(folder: Path | str, paths: Sequence[Path | str]) -> None:
    """Count, in one warning, the files of a folder that are of no kind that is read."""
    if paths:
        names = ", ".join(Path(path).name for path in paths[:_NAMED]) + (" and others" if paths[_NAMED:] else "")
        log.warning("%s: %d passed over, as not audio: %s", folder, len(paths), names)


def read_audio(path: Path | str) -> Audio:
    """Read an audio file as mono. The format is detected from the content, whatever the suffix.

    A damaged file gives the audio that can be decoded, and logs a warning. So do channels that cancel each other.

    Args:
        path: Path of the file, such as WAV, FLAC, AIFF, Ogg, MP3 or M4A.

    Returns:
        The audio at the file's own sample rate. Channels are averaged, but for any that would cancel another.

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
    """A synthesiser's (samples, channels) as their mean, or the loudest channel where next to nothing would be left."""
    mean, energies = _mean(channels), np.array([channel @ channel for channel in channels.T])
    loudest = instead_of_the_mean(energies, float(mean @ mean) * len(energies) ** 2)
    return mean if loudest is None else np.ascontiguousarray(channels[:, loudest], dtype=np.float32)


def mix_down(channels: np.ndarray, sample_rate: int, name: object) -> Audio:
    """A user's (samples, channels), mixed as `read_audio` mixes a file. A warning calls them `name`."""
    starts = range(0, len(channels), _BLOCK)
    mono = _mono(lambda: ((channels[start : start + _BLOCK], sample_rate) for start in starts), name)
    return Audio(mono, sample_rate)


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


def _is_litter(path: Path) -> bool:
    return path.name.startswith("._") or "__MACOSX" in path.parts


def _holds_audio(path: Path) -> bool:
    if path.suffix.lower() in _NEVER_AUDIO:
        return False
    try:
        with path.open("rb") if path.is_file() else io.BytesIO() as file:
            # UTF-16 text starts like a frame of MPEG, and would make libsndfile write to the terminal.
            return file.read(2) != codecs.BOM_UTF16_LE and audio_seconds(path) > 0
    except (OSError, UserError):
        return False


def _mixed_down(decoder: Decoder) -> Audio:
    def blocks() -> Iterator[tuple[np.ndarray, int]]:
        for block in decoder.blocks():
            if not _peak(block) <= _LOUDEST:
                raise UserError(
                    f"{decoder.path} holds samples that are not finite, or absurdly large. Export it again."
                )
            yield block, decoder.sample_rate

    audio = Audio(_mono(blocks, decoder.path), decoder.sample_rate)
    if not len(audio.samples):
        raise UserError(f"{decoder.path} holds no samples.")
    if decoder.damaged:
        log.warning("%s is damaged or cut short; the %.2f s that could be read are used", decoder.path, audio.seconds)
    return audio


def _mono(blocks: Callable[[], Iterator[tuple[np.ndarray, int]]], name: object) -> np.ndarray:
    """Mix (block, sample rate) with only one channel's worth in memory. The buffer grows: a header may lie."""
    mono, meter = bytearray(), None
    for block, sample_rate in blocks():
        mono += _mean(block).data
        if block.shape[1] > 1:
            meter = meter or PolarityMeter(sample_rate, block.shape[1])
            meter.add(block)
    if meter and (cancellation := meter.cancellation()):
        log.warning("%s %s", name, cancellation)
        mono.clear()
        for block, _ in blocks():
            mono += _mean(block[:, cancellation.kept]).data
    return np.frombuffer(mono, np.float32)


def _mean(channels: np.ndarray) -> np.ndarray:
    # Several times as fast as `mean(axis=1)`, which is slow over so short an axis.
    return reduce(np.add, channels.T.astype(np.float32, copy=False)) / np.float32(channels.shape[1])


def _peak(samples: np.ndarray) -> float:
    return max(float(samples.max(initial=0)), -float(samples.min(initial=0)))


def _in_steps(samples: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Each block's slice, and its samples as the integers of a 24-bit file."""
    excess = max(1.0, _peak(samples) * _STEPS / (_STEPS - 1))
    for start in range(0, len(samples), _BLOCK):
        place = slice(start, start + _BLOCK)
        yield place, np.rint(samples[place].astype(np.float64) * _STEPS / excess)
