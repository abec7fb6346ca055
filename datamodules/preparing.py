"""Caching a track's audio, and its f0 and loudness if the model needs them."""

from dataclasses import astuple, dataclass
from functools import partial

import numpy as np
import torch
from torch.utils.data import get_worker_info

from datamodules.tracks import Track, cached_audio
from timbrekit.batches import Needs
from timbrekit.errors import UserError
from timbrekit.hashing import digest
from timbrekit.io.cache import CachedSeries, cached, content_hash
from timbrekit.level import INAUDIBLE_RMS, frame_rms, sounding_frames, working_gain
from timbrekit.pitch import SAMPLE_RATE, PitchCurve
from timbrekit.pitch.conditioning import loudness_of, track_pitch
from timbrekit.spectra import as_tensor
from timbrekit.symbolic.annotations import read_f0

_SHORTEST_REST = 0.25  # seconds: a shorter gap is articulation, and stays
_JUDGED_SECONDS = 4.0
_FADE_SECONDS = 0.005
_BLOCK_FRAMES, _LONGEST_WINDOW = 1024, 2048


@dataclass(frozen=True)
class Cleaning:
    """Preprocessing of each track before it is cropped.

    It is not applied for models that train on piano rolls, whose mixtures must stay aligned with their notes.

    Args:
        remove_silence: Whether to cut out of each track the rests that last over 0.25 seconds and are at least 40 dB
            below its loudest frame, and join what remains.
        least_confidence: Minimum mean CREPE pitch confidence, from 0 to under 1. Segments of up to 4 seconds that fall
            below it are cut out of each track. 0 keeps everything; Timbre-Painting used 0.85.
        annotated_f0: Whether to use the corpus's f0 annotations where it has them (URMP), instead of tracking f0 with
            CREPE.
    """

    remove_silence: bool = False
    least_confidence: float = 0.0
    annotated_f0: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.least_confidence < 1:
            raise UserError(f"cleaning.least_confidence is {self.least_confidence}. Give a number from 0 to under 1.")


@dataclass(frozen=True, eq=False)
class Prepared:
    """Handles on a track's cached arrays. They hold no audio, so memory does not grow with the size of a corpus."""

    audio: CachedSeries
    gain: float  # to the working level
    f0_hz: CachedSeries | None
    opening: bool = False
    loudness_db: CachedSeries | None = None  # at the working level, in the model's frames


def prepare(track: Track, needs: Needs, cleaning: Cleaning, device: torch.device | str = "cpu") -> Prepared:
    """Cache a track, with CREPE on `device`. Raises `UserError` if it is unreadable, silent, or cleaned to nothing."""
    rate, key = needs.sample_rate, digest(track.source.identity, needs.sample_rate)
    audio = cached_audio(track.source, rate)
    loudest, gain = cached("levels", (1, key), partial(_levels, audio, rate)).tolist()
    if loudest < INAUDIBLE_RMS:
        raise UserError(f"{track.name} is silent.")
    pitch = _Pitch(track, audio, key, needs, cleaning.annotated_f0 and track.f0 is not None, device)
    if not (cleaning.remove_silence or cleaning.least_confidence):
        f0_hz = CachedSeries("f0", pitch.identity, pitch.held) if needs.hop else None
        return Prepared(audio, gain, f0_hz, track.opening, _cached_loudness(audio, key, gain, needs))
    identity = (1, pitch.identity, astuple(cleaning))
    kept = CachedSeries("kept", identity, partial(_kept_frames, audio, pitch, cleaning))
    if not kept.whole().any():
        raise UserError(f"{track.name} has no segment with a pitch confidence of at least {cleaning.least_confidence}.")
    joined = CachedSeries("audio", identity, partial(_joined, audio, kept, needs))
    f0_hz = CachedSeries("f0", identity, partial(_kept_f0, pitch, kept)) if needs.hop else None
    return Prepared(joined, gain, f0_hz, loudness_db=_cached_loudness(joined, identity, gain, needs))


@dataclass(frozen=True, eq=False)
class _Pitch:
    """A track's pitch, in frames of `needs.crepe_hop`."""

    track: Track
    audio: CachedSeries
    key: str
    needs: Needs
    annotated: bool
    device: torch.device | str

    @property
    def identity(self) -> object:
        annotation = content_hash(self.track.f0) if self.annotated and self.track.f0 else None
        return 2, self.key, *self.tracker, annotation

    @property
    def tracker(self) -> tuple[object, ...]:
        return self.needs.crepe, self.needs.crepe_hop, *(["refined"] if self.needs.refine_pitch else [])

    @property
    def times(self) -> np.ndarray:
        samples = max(1, round(len(self.audio) * SAMPLE_RATE / self.needs.sample_rate))
        return np.arange(1 + samples // self.needs.crepe_hop) * self.needs.crepe_hop / SAMPLE_RATE

    def tracked(self) -> np.ndarray:
        """CREPE's output, shaped (2, frames): f0 in Hz, held through unvoiced frames, and confidence."""
        return cached("crepe", (1, self.key, *self.tracker), self._track, costly=True)

    def held(self) -> np.ndarray:
        if not (self.annotated and self.track.f0):
            return np.array(self.tracked()[0])
        times, hz = read_f0(self.track.f0)
        nearest = np.searchsorted((times[:-1] + times[1:]) / 2, self.times)
        return PitchCurve(hz, hz > 0, 0.0).held()[nearest].astype(np.float32)

    def _track(self) -> np.ndarray:
        device = self.device if get_worker_info() is None else "cpu"  # a forked worker cannot use an accelerator
        curve = track_pitch(np.asarray(self.audio.whole()), self.needs, device)
        return np.array([curve.held(), curve.confidence], np.float32)


def _levels(audio: CachedSeries, rate: int) -> np.ndarray:
    samples = np.asarray(audio.whole())
    return np.array([frame_rms(samples, rate // 10).max(), working_gain(samples, rate)])


def _cached_loudness(audio: CachedSeries, identity: object, gain: float, needs: Needs) -> CachedSeries | None:
    """The `mean_bin` loudness costs several times as much as the rest of a crop. The other is cheap, and not cached."""
    if not needs.hop or needs.loudness != "mean_bin":
        return None
    return CachedSeries("loudness", (1, identity, needs.hop), partial(_loudness, audio, gain, needs))


def _loudness(audio: CachedSeries, gain: float, needs: Needs) -> np.ndarray:
    """Measured in blocks of frames, each with a margin for the windows, so that a long track needs little memory."""
    assert needs.hop is not None
    hop, margin, blocks = needs.hop, -(-_LONGEST_WINDOW // needs.hop), []
    for first in range(0, 1 + len(audio) // hop, _BLOCK_FRAMES):
        lead = min(first, margin)
        samples = audio.stretch((first - lead) * hop, (lead + _BLOCK_FRAMES + margin) * hop)
        blocks.append(loudness_of(as_tensor(gain * samples), needs)[lead : lead + _BLOCK_FRAMES])
    return torch.cat(blocks).numpy()


def _kept_frames(audio: CachedSeries, pitch: _Pitch, cleaning: Cleaning) -> np.ndarray:
    times, rate = pitch.times, pitch.needs.sample_rate
    period, hop = pitch.needs.crepe_hop / SAMPLE_RATE, rate // 50
    levels = sounding_frames(np.asarray(audio.whole()), hop)
    sounding = levels[np.minimum(np.rint(times * rate / hop).astype(int), len(levels) - 1)]
    kept = np.ones(len(times), bool)
    for first, end in _runs(~sounding) if cleaning.remove_silence else ():
        kept[first:end] = (end - first) * period <= _SHORTEST_REST
    if cleaning.least_confidence:
        confidence, length = pitch.tracked()[1], round(_JUDGED_SECONDS / period)
        for first, end in _runs(kept):
            for stretch in np.array_split(np.arange(first, end), -(-(end - first) // length)):
                values = confidence[stretch][sounding[stretch]]
                kept[stretch] = len(values) > 0 and values.mean() >= cleaning.least_confidence
    return kept


def _joined(audio: CachedSeries, kept: CachedSeries, needs: Needs) -> np.ndarray:
    frame, stretches = needs.crepe_hop * needs.sample_rate / SAMPLE_RATE, []
    for first, end in _runs(np.asarray(kept.whole())):
        stretch = audio.stretch(round(first * frame), round((end - first) * frame))
        fade = np.minimum(np.arange(len(stretch)) / (_FADE_SECONDS * needs.sample_rate), 1)
        stretches.append((stretch * fade * fade[::-1]).astype(np.float32))
    return np.concatenate(stretches)


def _kept_f0(pitch: _Pitch, kept: CachedSeries) -> np.ndarray:
    return pitch.held()[np.asarray(kept.whole())]


def _runs(flags: np.ndarray) -> list[list[int]]:
    """[first, end] of each run of true values, with `end` exclusive."""
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2).tolist()
