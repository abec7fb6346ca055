"""Decoding an audio file a block at a time, within the limits: with libsndfile, or else with FFmpeg."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import soundfile

from timbrekit.errors import UserError
from timbrekit.io.limits import MAX_CHANNELS, MAX_SAMPLES, MAX_SECONDS, RATES

if TYPE_CHECKING:
    from av import AudioFrame, Packet
_BLOCK = 2**16
# FFmpeg also opens playlists, which name other files and addresses. Allow it plain sound containers only.
_CONTAINERS = "wav,w64,aiff,flac,ogg,mp3,aac,mov,matroska,caf"
_CUT_SHORT = re.compile(r"^ *(?:data|SSND) : (\d+) \(should be (\d+)\)", re.MULTILINE)  # in libsndfile's log
_NO_SAMPLES = "holds no samples that can be read."
_STREAMED = 0x7F00_0000  # a program that writes to a pipe cannot know the size, and states a huge one
_THROUGHOUT, _IN_PLACES = 0.85, 0.97  # the least magnitude of the correlation between a channel and its copy
_KEPT_ENERGY = 0.7  # the mean keeps more than this if the inverted copy is over 21 dB down
_AUDIBLE = 0.01  # of the loudest channel's energy
_SOUNDING, _ABOVE_NOISE = 0.001, 0.03  # of the loudest window's energy
_WINDOW_SECONDS = 0.05
# Spaced microphones can cancel one note by chance. Channels that are otherwise copies of each other cannot.
_SHORTEST_SECONDS, _SHORTEST_AMONG_COPIES = 0.8, 0.2


class Decoder(ABC):
    """An audio file's decoder. Once `blocks` has run out, `sample_rate` is final and `damaged` flags lost audio."""

    def __init__(self, path: Path) -> None:
        self.path, self.sample_rate, self.damaged = path, 0, False

    @abstractmethod
    def seconds(self) -> float:
        """The length, found without decoding if that can be done. Refuses a file that is plainly past a limit."""

    @abstractmethod
    def blocks(self) -> Iterator[np.ndarray]:
        """Yield float32 blocks, shaped (samples, channels). Every call starts again at the beginning."""

    def _check(self, samples: float, channels: int) -> None:
        if self.sample_rate not in RATES:
            raise UserError(
                f"{self.path} claims {self.sample_rate} Hz, past the limit: rates from {RATES[0]} to {RATES[-1]} Hz "
                "are read. Resample it."
            )
        if channels > MAX_CHANNELS:
            raise UserError(f"{self.path} has {channels} channels, past the limit of {MAX_CHANNELS}. Mix it down.")
        if samples > (most := min(MAX_SECONDS * self.sample_rate, MAX_SAMPLES)):
            raise UserError(
                f"{self.path} is past the limit of {most // self.sample_rate // 60} minutes at {self.sample_rate} Hz. "
                "Cut it into parts."
            )


class NeedsFFmpeg(Exception):
    """libsndfile cannot read the file, or not all of it. `fault` says what that means if FFmpeg fails too."""

    def __init__(self, fault: str, is_mp3: bool = False) -> None:
        self.fault, self.is_mp3 = fault, is_mp3


class _Unseeking(soundfile.SoundFile):
    """soundfile seeks after every read, which costs a compressed format a search."""

    def seekable(self) -> bool:
        return False


class Libsndfile(Decoder):
    """The first decoder to try. It raises `NeedsFFmpeg`, perhaps part way through, for a file that it cannot read."""

    def seconds(self) -> float:
        with self._open() as file:
            return file.frames / file.samplerate

    def blocks(self) -> Iterator[np.ndarray]:
        with self._open() as file:
            left = file.frames
            while left and len(block := file.read(min(left, _BLOCK), "float32", always_2d=True)):
                left -= len(block)
                yield block
            sizes = _CUT_SHORT.findall(file.extra_info)
            self.damaged = left > 0 or any(int(held) < int(stated) < _STREAMED for stated, held in sizes)

    @contextmanager
    def _open(self) -> Iterator[soundfile.SoundFile]:
        if _starts_as_mp3(self.path):  # merely opening a damaged one would make libsndfile write to the terminal
            raise NeedsFFmpeg(_NO_SAMPLES, is_mp3=True)
        try:
            with self.path.open("rb") as handle, _Unseeking(handle.fileno(), closefd=False) as file:
                # libsndfile stops at the length that it expects. A header written to a pipe has none, and that of an
                # MP3 may be a guess from its first frame, or cover only the first of several files that were joined.
                if file.frames in (0, 2**63 - 1) or file.format == "MP3":
                    raise NeedsFFmpeg(_NO_SAMPLES, file.format == "MP3")
                self.sample_rate = file.samplerate
                self._check(file.frames, file.channels)
                yield file
        except soundfile.LibsndfileError as error:
            raise NeedsFFmpeg(_fault(error.error_string)) from error


class FFmpeg(Decoder):
    """The fallback decoder. It skips damaged packets, and reports libsndfile's error if nothing can be decoded."""

    def __init__(self, path: Path, need: NeedsFFmpeg) -> None:
        super().__init__(path)
        self._refusal = UserError(f"{path} {need.fault}")
        self._format = "mp3" if need.is_mp3 else None  # a very short one is hard to recognise

    def seconds(self) -> float:
        stated = self._stated_seconds()  # with the encoder's padding, which may be all that a short file holds
        return stated if stated > 1 else sum(map(len, self.blocks())) / self.sample_rate

    def blocks(self) -> Iterator[np.ndarray]:
        import av

        self._stated_seconds()  # an hour of silence packs into kilobytes: refuse it before any is held
        samples, to_float = 0, av.AudioResampler(format="flt", frame_size=_BLOCK)
        for packet in self._packets():
            try:
                frames = [each for frame in packet.decode() for each in to_float.resample(frame)]
            except (av.FFmpegError, ValueError):
                frames, self.damaged = [], True
            for frame in frames:
                samples += frame.samples
                yield self._checked(frame, samples)
        for frame in to_float.resample(None):
            samples += frame.samples
            yield self._checked(frame, samples)
        if not samples:
            raise self._refusal

    def _checked(self, frame: "AudioFrame", samples: int) -> np.ndarray:
        self.sample_rate = frame.sample_rate
        self._check(samples, frame.layout.nb_channels)
        return frame.to_ndarray().reshape(frame.samples, -1)

    def _stated_seconds(self) -> float:
        """The summed durations of the packets, which are more reliable than a header. 0 if they state none."""
        ticks, seconds = 0, 0.0
        for packet in self._packets():
            if packet.duration and packet.time_base and packet.stream and (sound := packet.stream.codec_context):
                ticks += packet.duration
                seconds = ticks * packet.time_base.numerator / packet.time_base.denominator
                if rate := getattr(sound, "sample_rate", 0):
                    self.sample_rate = rate
                    self._check(seconds * rate, getattr(sound, "channels", 0))
        return seconds

    def _packets(self) -> Iterator["Packet"]:
        import av

        options = {"format_whitelist": _CONTAINERS}
        # Before PyAV 19, a tag that is not UTF-8 raises unless this is given. From 19 on, giving it raises.
        lenient: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
        try:
            with (
                self.path.open("rb") as named,
                open(named.fileno(), "rb", closefd=False) as file,  # with no suffix for FFmpeg to trust
                av.open(file, "r", self._format, options, **lenient) as container,
            ):
                if not container.streams.audio:
                    raise UserError(f"{self.path} has no audio track. Name a file with sound.")
                if container.streams.audio[0].codec_context is None:
                    raise self._refusal
                yield from container.demux(audio=0)
        except (av.FFmpegError, ValueError, IndexError):
            self.damaged = True


def _starts_as_mp3(path: Path) -> bool:
    """Whether the file starts with a frame of MPEG layer III, perhaps after an ID3 tag."""
    with path.open("rb") as file:
        head = file.read(10)
        if head.startswith(b"ID3"):
            file.seek(sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:]))), os.SEEK_CUR)
            head = file.read(2)
    return int.from_bytes(head[:2]) & 0xFFE6 == 0xFFE2


def _fault(complaint: str) -> str:
    """libsndfile's error message, in a user's terms."""
    if "unimplemented" in complaint:
        return "has an encoding or a bit depth that cannot be read. Save it as WAV or FLAC of 16 or 24 bits."
    if "not recognised" in complaint or "does not exist" in complaint:
        return "is damaged, or is not audio that can be read (WAV, FLAC, AIFF, Ogg, MP3, M4A)."
    return f"is damaged or cut short ({complaint.removeprefix('Error : ').rstrip('.')}). Copy or export it again."


# Finding channels that cancel in their mean, because one is a copy of another with its polarity inverted.
# Wide stereo and spaced microphones are partly out of phase too, and must be averaged. The most negative correlation in
# the fetched recordings is -0.80 over a whole file, and -0.97 over half a second. The thresholds lie beyond those.


@dataclass(frozen=True)
class Cancellation:
    """The channels to average instead of all, counted from 0. `start` is None if the whole file cancels."""

    kept: tuple[int, ...]
    start: float | None = None

    def __str__(self) -> str:
        when = "" if self.start is None else f" in places, first at {self.start:.1f} s"
        *others, last = (str(channel + 1) for channel in self.kept)
        used = f"channels {', '.join(others)} and {last} are" if others else f"channel {last} is"
        return f"has channels that cancel each other{when}, as if one's polarity were inverted; only {used} used"


class PolarityMeter:
    """Measures audio a block at a time. It keeps three values for each window of about 50 ms, and no samples."""

    def __init__(self, sample_rate: int, channels: int) -> None:
        self._window = 2 ** round(np.log2(_WINDOW_SECONDS * sample_rate))  # a decoder's block is a power of two too
        self._seconds = self._window / sample_rate
        self._products, self._covariance, self._cancelling = np.zeros((3, channels, channels))
        self._windows: list[np.ndarray] = []

    def add(self, block: np.ndarray) -> None:
        """Measure the next block, shaped (samples, channels)."""
        rows = np.ascontiguousarray(block.T, np.float64)
        self._products += rows @ rows.T
        whole = len(block) // self._window * self._window
        for part in (rows[:, :whole], rows[:, whole:]):
            if part.size:
                self._add_windows(part.reshape(len(rows), -1, min(self._window, part.shape[1])).swapaxes(0, 1))

    def cancellation(self) -> Cancellation | None:
        """What cancels in all that was added, or None if its channels can be averaged."""
        if _cancels(self._covariance, _THROUGHOUT):
            return Cancellation(_upright(self._covariance))
        if (loudest := instead_of_the_mean(self._products.diagonal(), self._products.sum())) is not None:
            return Cancellation((loudest,))
        start = self._first_stretch() if self._cancelling.any() else None
        return None if start is None else Cancellation(_upright(self._cancelling), start)

    def _add_windows(self, windows: np.ndarray) -> None:
        centred = windows - windows.mean(axis=2, keepdims=True)  # an offset is not sound
        covariances = centred @ centred.swapaxes(1, 2)
        cancels, energies = _cancels(covariances, _IN_PLACES), _energies(covariances)
        faint = energies < _AUDIBLE * energies.max(axis=1, keepdims=True)
        copies = (_are_copies(covariances, _IN_PLACES) | faint[:, None] | faint[..., None]).all(axis=(1, 2))
        self._covariance += covariances.sum(axis=0)
        self._cancelling += covariances[cancels].sum(axis=0)
        self._windows.append(np.array([energies.max(axis=1), cancels, copies]))

    def _first_stretch(self) -> float | None:
        """The start in seconds of the first long run of windows that cancel. Rests, even noisy, do not end a run."""
        energies, cancels, copies = np.concatenate(self._windows, axis=1)
        sounding = np.flatnonzero(energies > np.where(copies, _SOUNDING, _ABOVE_NOISE) * energies.max())
        shortest = _SHORTEST_AMONG_COPIES if copies[sounding].mean() >= 0.9 else _SHORTEST_SECONDS
        runs = np.flatnonzero(np.diff(np.r_[0, cancels[sounding], 0])).reshape(-1, 2)
        firsts = runs[(runs[:, 1] - runs[:, 0]) * self._seconds >= shortest, 0]
        return float(sounding[firsts[0]] * self._seconds) if len(firsts) else None


def instead_of_the_mean(energies: np.ndarray, energy_of_sum: float) -> int | None:
    """The loudest channel, if next to nothing is left of the sum of the channels."""
    return int(energies.argmax()) if energy_of_sum < _AUDIBLE * energies.max() else None


def _energies(covariance: np.ndarray) -> np.ndarray:
    """Each channel's energy. Here and below, `covariance` is shaped (..., channels, channels)."""
    return covariance.diagonal(axis1=-2, axis2=-1)


def _are_copies(covariance: np.ndarray, correlation: float) -> np.ndarray:
    energies = _energies(covariance)
    return covariance**2 > correlation**2 * energies[..., None] * energies[..., None, :]


def _polarities(covariance: np.ndarray, correlation: float) -> np.ndarray:
    """-1 for each channel that is the inverse of its loudest copy, and 1 for the others."""
    loudest = (_are_copies(covariance, correlation) * _energies(covariance)[..., None, :]).argmax(-1, keepdims=True)
    copied = np.take_along_axis(covariance * _are_copies(covariance, correlation), loudest, -1)[..., 0]
    return np.where(copied < 0, -1.0, 1.0)


def _cancels(covariance: np.ndarray, correlation: float) -> np.ndarray:
    """Whether the sum of the channels is clearly weaker than it would be with the inverted ones put right."""
    signs = _polarities(covariance, correlation)
    upright = np.einsum("...i,...ij,...j", signs, covariance, signs)
    return (signs < 0).any(axis=-1) & (covariance.sum(axis=(-2, -1)) < _KEPT_ENERGY * upright)


def _upright(covariance: np.ndarray) -> tuple[int, ...]:
    """The channels that are neither inverted nor all but empty."""
    energies = _energies(covariance)
    kept = (_polarities(covariance, _THROUGHOUT) > 0) & (energies >= _AUDIBLE * energies.max())
    return tuple(np.flatnonzero(kept).tolist()) or (int(energies.argmax()),)
