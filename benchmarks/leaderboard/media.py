"""The site's audio: its copies of the clips, their spectrograms, and each case's players."""

import io
import json
import logging
import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft

from benchmarks.leaderboard.board import Board
from benchmarks.records.result import OUTPUT, ROLES, StoredSound
from benchmarks.records.row import Row
from benchmarks.reporting.caveats import network_cell
from benchmarks.reporting.ranking import ORACLE
from benchmarks.reporting.tables import format_value
from timbrekit.audio import Audio, read_audio
from timbrekit.errors import UserError
from timbrekit.hashing import digest
from timbrekit.io.files import write_atomically
from timbrekit.level import at_working_level
from timbrekit.progress import progress

_WIDTH, _BANDS = 320, 112  # pixels
_FFT, _LEAST_HOP = 1024, 128
_RANGE_DB, _TOP_DB = 70.0, 35.0
log = logging.getLogger(__name__)
FOLDER = "media"
SECONDS = 30  # a longer clip is cut to this length
_RATE = 16_000  # the sample rate that the metrics use
_OURS = re.compile(r"[0-9a-f]{16}\.(flac|jpg)|cases-[a-z0-9-]+\.js")


# A clip's spectrogram image, made in NumPy since importing torch or librosa takes longer than building a site.


def spectrogram(samples: np.ndarray, sample_rate: int) -> bytes:
    """A JPEG of mel bands, on one scale for all clips so that two pictures can be compared."""
    from matplotlib import colormaps  # a rebuild with no new clip needs neither
    from PIL import Image

    padded = np.pad(samples, (0, max(0, _FFT - len(samples))))
    power = mel_power(padded, sample_rate, max(_LEAST_HOP, len(padded) // (2 * _WIDTH)))
    levels = (10 * np.log10(power + 1e-10) - _TOP_DB) / _RANGE_DB + 1
    image = Image.fromarray(colormaps["magma"](levels[::-1].clip(0, 1), bytes=True)[..., :3]).resize((_WIDTH, _BANDS))
    image.save(buffer := io.BytesIO(), "JPEG", quality=85)
    return buffer.getvalue()


def mel_power(samples: np.ndarray, sample_rate: int, hop: int) -> np.ndarray:
    """Mel power spectrogram, shaped (bands, frames), as librosa's `melspectrogram` gives it with `norm=None`."""
    frames = sliding_window_view(np.pad(samples, _FFT // 2), _FFT)[::hop]
    return _triangles(sample_rate) @ np.abs(rfft(frames * np.hanning(_FFT + 1)[:-1].astype(np.float32))).T ** 2


@cache
def _triangles(sample_rate: int) -> np.ndarray:
    """Mel filters on Slaney's scale: linear up to 1 kHz, which is 15 mels, and then a factor of 6.4 every 27 mels."""
    mels = np.linspace(0, 15 + 27 * np.log(sample_rate / 2000) / np.log(6.4), _BANDS + 2)
    edges = 1000 * np.where(mels < 15, mels / 15, 6.4 ** ((mels - 15) / 27))
    hertz = np.fft.rfftfreq(_FFT, 1 / sample_rate)
    return np.array([np.interp(hertz, corners, (0, 1, 0)) for corners in sliding_window_view(edges, 3)], np.float32)


# The site's copies of the audio, each with a spectrogram. They are named by hash, so a rebuild makes only new ones.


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


# Each case's audio players. Their data is in a separate script, since a page opened from disk may fetch nothing.


def cases_script(board: Board, media: Media, limit: int | None, private: bool = False) -> str | None:
    """The script for the first `limit` cases that have audio, or None if no case has any.

    Only a `private` site gets the cases whose terms forbid hosting.
    """
    by_case: dict[str, dict[str, Row]] = {}
    for standing in board.entered:
        for row in standing.result.cases:
            if private or row.id not in board.unhostable:
                by_case.setdefault(row.id, {})[standing.name] = row
    audible = [rows for rows in by_case.values() if any(row.sounds for row in rows.values())][:limit]
    cases = [_case(board, media, rows) for rows in progress(audible, f"the audio of {board.slug}", "case")]
    cases = [case for case in cases if any(clip["file"] for clip in case["outputs"] + case["inputs"])]
    return f"showCases({json.dumps(board.slug)}, {json.dumps(cases, separators=(',', ':'))});\n" if cases else None


def _case(board: Board, media: Media, rows: dict[str, Row]) -> dict[str, Any]:
    sounds, first = board.group.sounds, next(iter(rows.values()))
    notes = dict(zip(ROLES, (first.source, first.target, first.target), strict=True))
    result = next(standing.result for standing in board.entered if standing.name in rows)
    credits = {role: {"credit": f"{one.credit}: {one.terms}"} for role, one in result.credits_of(first).items()}
    inputs = [
        {"name": role, "file": media.add(found), "note": notes[role] or "", **credits.get(role, {})}
        for role in ROLES
        if (found := next(filter(None, (sounds[name].find(row, role) for name, row in rows.items())), None))
    ]
    outputs, networks = [], board.standings.networks
    for name, row in rows.items():
        if name != ORACLE and row.status != "skipped":
            file = media.add(sounds[name].find(row, OUTPUT))
            note = (
                f"failed: {row.reason}"
                if row.status == "failed"
                else _metric_values(row)
                if file
                else "no audio is kept"
            )
            outputs.append({"name": name, "file": file, "note": note, "network": network_cell(name, networks)})
    return {"id": first.id, "inputs": inputs, "outputs": outputs}


def _metric_values(row: Row) -> str:
    pitch = "multipitch_f1" if row.metrics.get("f0_accuracy") is None else "f0_accuracy"
    return " · ".join(f"{key} {format_value(row.metrics.get(key))}" for key in (pitch, "timbre_triplet"))
