"""The site's copies of the audio, each with a spectrogram. They are named by hash, so a rebuild makes only new ones."""

import io
import logging
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.leaderboard.spectrogram import spectrogram
from benchmarks.records.stored_audio import StoredSound
from timbrekit.audio import Audio, read_audio
from timbrekit.errors import UserError
from timbrekit.hashing import digest
from timbrekit.io.files import write_atomically
from timbrekit.level import at_working_level

log = logging.getLogger(__name__)
FOLDER = "media"
SECONDS = 30  # a longer clip is cut to this length
_RATE = 16_000  # the sample rate that the metrics use
_OURS = re.compile(r"[0-9a-f]{16}\.(flac|jpg)|cases-[a-z0-9-]+\.js")


@dataclass
class Media:
    folder: Path
    _used: set[str] = field(default_factory=set)

    def add(self, sound: StoredSound | None) -> str | None:
        """Store a sound and its spectrogram. Returns the stem of both files, or None if there is nothing to play."""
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
            write_atomically(picture, spectrogram(samples, _RATE))
        self._used.add(sound.hash)
        return sound.hash

    def add_script(self, slug: str, text: str) -> str:
        """Store a script and return its relative URL, which changes with the text to defeat the browser's cache."""
        self._used.add(stem := f"cases-{slug}")
        write_atomically(self.folder / f"{stem}.js", text.encode())
        return f"{FOLDER}/{stem}.js?{digest(text)[:8]}"

    def tidy(self) -> None:
        """Remove files of earlier builds that this one does not show, so that they are not published by accident."""
        for path in self.folder.glob("*"):
            if _OURS.fullmatch(path.name) and path.stem not in self._used:
                path.unlink()


def _flac(samples: np.ndarray) -> bytes:
    soundfile.write(buffer := io.BytesIO(), samples / max(1, np.abs(samples).max()), _RATE, "PCM_16", format="FLAC")
    return buffer.getvalue()
