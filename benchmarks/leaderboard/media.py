"""The site's own copies of the audio, each with a spectrogram. They go by hash, so a rebuild makes only the new."""

import io
import logging
import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.stored_sounds import StoredSound
from timbrekit.audio import Audio, read_audio
from timbrekit.errors import UserError
from timbrekit.files import write_atomically
from timbrekit.hashing import digest
from timbrekit.level import at_working_level

log = logging.getLogger(__name__)
FOLDER = "media"
SECONDS = 30  # of a longer clip, the site has the start
_RATE = 16_000  # what the metrics heard
_SIZE = (320, 112)
_RANGE_DB, _TOP_DB = 70.0, 35.0
_OURS = re.compile(r"[0-9a-f]{16}\.(flac|jpg)|cases-[a-z0-9-]+\.js")


@dataclass
class Media:
    folder: Path
    _used: set[str] = field(default_factory=set)

    def add(self, sound: StoredSound | None) -> str | None:
        """The stem of its two files, or None if there is nothing to play."""
        if sound is None:
            return None
        clip, picture = (self.folder / f"{sound.hash}{suffix}" for suffix in (".flac", ".jpg"))
        if not (clip.is_file() and picture.is_file()):
            try:
                audio = read_audio(sound.path)
            except UserError as error:
                log.warning("%s It has no player.", error)
                return None
            start = Audio(audio.samples[: SECONDS * audio.sample_rate], audio.sample_rate).at(_RATE)
            samples = at_working_level(start, _RATE)
            write_atomically(clip, _flac(samples))
            write_atomically(picture, _spectrogram(samples))
        self._used.add(sound.hash)
        return sound.hash

    def add_script(self, slug: str, text: str) -> str:
        """Its address from the page. That changes with the text, or a browser would keep an earlier build's."""
        self._used.add(stem := f"cases-{slug}")
        write_atomically(self.folder / f"{stem}.js", text.encode())
        return f"{FOLDER}/{stem}.js?{digest(text)[:8]}"

    def tidy(self) -> None:
        """Remove what earlier builds made and this one does not show, lest it be published unawares."""
        for path in self.folder.glob("*"):
            if _OURS.fullmatch(path.name) and path.stem not in self._used:
                path.unlink()


def _flac(samples: np.ndarray) -> bytes:
    soundfile.write(buffer := io.BytesIO(), samples / max(1, np.abs(samples).max()), _RATE, "PCM_16", format="FLAC")
    return buffer.getvalue()


def _spectrogram(samples: np.ndarray) -> bytes:
    """Mel bands on one scale for all clips, so that two pictures can be compared."""
    import librosa
    from matplotlib import colormaps
    from PIL import Image

    padded = np.pad(samples, (0, max(0, 1024 - len(samples))))
    power = np.abs(librosa.stft(padded, n_fft=1024, hop_length=max(128, len(padded) // (2 * _SIZE[0])))) ** 2
    shares = (10 * np.log10(_bands() @ power + 1e-10) - _TOP_DB) / _RANGE_DB + 1
    image = Image.fromarray(colormaps["magma"](shares[::-1].clip(0, 1), bytes=True)[..., :3]).resize(_SIZE)
    image.save(buffer := io.BytesIO(), "JPEG", quality=85)
    return buffer.getvalue()


@cache
def _bands() -> np.ndarray:
    import librosa

    return librosa.filters.mel(sr=_RATE, n_fft=1024, n_mels=_SIZE[1], norm=None)
