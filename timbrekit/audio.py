"""The one audio reader and writer. Audio is a mono float32 array, with full scale at 1."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr

from timbrekit.errors import UserError
from timbrekit.files import write_atomically

log = logging.getLogger(__name__)

SUFFIXES = frozenset(
    {".wav", ".wave", ".flac", ".aif", ".aiff", ".aifc", ".ogg", ".oga", ".opus", ".mp3", ".m4a", ".aac"}
)
MAX_SECONDS = 3600
MAX_VALUES = 400_000_000  # samples x channels: 1.6 GB, which is over an hour of 48 kHz stereo
RATES = range(1000, 768_001)
_WRITTEN = {".wav": "WAV", ".flac": "FLAC"}
_STEPS = 2**23  # written files have 24 bits
# FFmpeg also opens playlists, which name other files and addresses. Allow it plain sound containers only.
_CONTAINERS = "wav,w64,aiff,flac,ogg,mp3,aac,mov,matroska,caf"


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
    """Read a file by its content, whatever its suffix. One that breaks part way gives what it holds, and a warning."""
    path = Path(path)
    try:
        if path.is_dir():
            raise UserError(f"{path} is a folder. Name an audio file.")
        if path.stat().st_size == 0:
            raise UserError(f"{path} is empty (0 bytes).")
        try:
            channels, sample_rate = _read_with_libsndfile(path)
        except soundfile.SoundFileError:
            channels, sample_rate = _read_with_ffmpeg(path)
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    if channels.size == 0:
        raise UserError(f"{path} holds no samples.")
    if not np.isfinite(channels).all():
        raise UserError(f"{path} holds samples that are not finite (NaN or infinity).")
    return Audio(to_mono(channels), sample_rate)


def audio_seconds(path: Path) -> float:
    """A file's length, from its header where that can be trusted. Refuses what `read_audio` would refuse unread."""
    try:
        with _open_with_libsndfile(path) as file:
            return file.frames / file.samplerate
    except (soundfile.SoundFileError, OSError):
        return read_audio(path).seconds


def write_audio(path: Path | str, audio: Audio) -> None:
    """Write 24-bit WAV or FLAC, by suffix. Audio that would clip is turned down as a whole."""
    path = Path(path)
    check_writable_as_audio(path)
    whole_numbers = (as_written(audio.samples) * _STEPS).astype(np.int32) << 8
    buffer = io.BytesIO()
    try:
        soundfile.write(buffer, whole_numbers, audio.sample_rate, "PCM_24", format=_WRITTEN[path.suffix.lower()])
    except soundfile.SoundFileError as error:
        raise UserError(f"cannot write {path} at {audio.sample_rate} Hz. Try .wav.") from error
    write_atomically(path, buffer.getvalue())


def check_writable_as_audio(path: Path) -> None:
    if path.suffix.lower() not in _WRITTEN:
        raise UserError(f"cannot write {path}: the name must end in {' or '.join(_WRITTEN)}.")


def as_written(samples: np.ndarray) -> np.ndarray:
    """Exactly the samples that would come back from `write_audio` and `read_audio`."""
    steps = samples.astype(np.float64) * _STEPS
    steps /= max(1.0, float(np.abs(steps).max(initial=0)) / (_STEPS - 1))
    return (np.rint(steps) / _STEPS).astype(np.float32)


def to_mono(channels: np.ndarray) -> np.ndarray:
    """The mean of (samples, channels), or the loudest channel where the channels would cancel."""
    if channels.shape[1] == 1:
        return np.ascontiguousarray(channels[:, 0], dtype=np.float32)
    mean = channels.mean(axis=1, dtype=np.float32)
    energies = np.einsum("sc,sc->c", channels, channels)
    cancels = float(mean @ mean) * len(energies) ** 2 < 0.01 * energies.max()
    return np.ascontiguousarray(channels[:, energies.argmax()], dtype=np.float32) if cancels else mean


def resample(samples: np.ndarray, rate: float, new_rate: float) -> np.ndarray:
    """The same sound at `new_rate`, never shorter than one sample."""
    samples = np.ascontiguousarray(samples, dtype=np.float32)
    if rate == new_rate:
        return samples
    return fit_length(soxr.resample(samples, rate, new_rate), max(1, round(len(samples) * new_rate / rate)))


def fit_length(samples: np.ndarray, length: int) -> np.ndarray:
    """Cut at the end, or pad there with zeros."""
    return samples[:length] if len(samples) >= length else np.pad(samples, (0, length - len(samples)))


def _check_size(path: Path, samples: int, channels: int, sample_rate: int) -> None:
    if sample_rate not in RATES:
        raise UserError(f"{path} claims {sample_rate} Hz; rates from {RATES[0]} to {RATES[-1]} Hz are read.")
    if samples > MAX_SECONDS * sample_rate or samples * channels > MAX_VALUES:
        raise UserError(
            f"{path} is past the limit of {MAX_SECONDS // 60} minutes or {MAX_VALUES:,} samples over all channels. "
            "Cut it into parts."
        )


@contextmanager
def _open_with_libsndfile(path: Path) -> Iterator[soundfile.SoundFile]:
    with path.open("rb") as handle, soundfile.SoundFile(handle.fileno(), closefd=False) as file:
        if file.frames in (0, 2**63 - 1):  # a header that was never finished, as from a pipe
            raise soundfile.SoundFileError("length unknown")
        _check_size(path, file.frames, file.channels, file.samplerate)
        yield file


def _read_with_libsndfile(path: Path) -> tuple[np.ndarray, int]:
    with _open_with_libsndfile(path) as file:
        return file.read(dtype="float32", always_2d=True), file.samplerate


def _read_with_ffmpeg(path: Path) -> tuple[np.ndarray, int]:
    import av

    blocks: list[np.ndarray] = []
    samples = sample_rate = 0
    to_float = av.AudioResampler(format="flt")
    try:
        with path.open("rb") as handle, av.open(handle, "r", options={"format_whitelist": _CONTAINERS}) as container:
            if not container.streams.audio:
                raise UserError(f"{path} has no audio track.")
            for frame in container.decode(audio=0):
                for converted in to_float.resample(frame):
                    blocks.append(converted.to_ndarray().reshape(converted.samples, -1))
                    samples, sample_rate = samples + converted.samples, converted.sample_rate
                    _check_size(path, samples, blocks[-1].shape[1], sample_rate)
    except (av.FFmpegError, ValueError) as error:
        if not blocks:
            raise UserError(
                f"{path} is damaged, or is not audio that can be read (WAV, FLAC, AIFF, Ogg, MP3, M4A)."
            ) from error
        log.warning("%s is damaged after %.2f s; only that much was read", path, samples / sample_rate)
    return (np.concatenate(blocks) if blocks else np.zeros((0, 1), np.float32)), sample_rate
