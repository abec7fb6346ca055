"""A clip and its analyses. Each analysis is computed on first use and then cached."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache

import numpy as np
import torch
from torch import Tensor

from benchmarks.judges import shipped
from benchmarks.judges.classifier import FRAME_HOP
from benchmarks.metrics import features
from benchmarks.metrics.features import detect_onsets, semitone_power
from benchmarks.metrics.melodia import melodia_table
from timbrekit.audio import fit_length, resample
from timbrekit.errors import UserError
from timbrekit.level import at_working_level, is_silent, sounding_frames, without_offset
from timbrekit.pitch import SAMPLE_RATE, PitchCurve
from timbrekit.pitch.yin import track_yin
from timbrekit.spectra import as_tensor
from timbrekit.spectra.transforms import loudness_db

HOP = 512
# The largest DC offset that is kept, as a fraction of the RMS. Recordings have up to half of this, and the papers'
# formulas do not remove it.
ORDINARY_OFFSET = 0.1
_LOUDNESS_RANGE_DB = 80.0


class Clip:
    """Mono audio, held at 16 kHz and the working level, so that sample rate and gain cannot affect a metric.

    A DC offset larger than `ORDINARY_OFFSET` times the RMS is removed.

    Args:
        audio: Finite mono audio, shaped (samples,).
        sample_rate: Sample rate of `audio`, in Hz.
    """

    def __init__(self, audio: np.ndarray | Tensor, sample_rate: int = SAMPLE_RATE) -> None:
        samples = audio.detach().float().cpu().numpy() if isinstance(audio, Tensor) else np.asarray(audio)
        if samples.ndim != 1 or len(samples) == 0 or not np.isfinite(samples).all():
            raise UserError(f"a metric takes finite mono audio shaped (samples,); this is shaped {samples.shape}.")
        samples = resample(without_offset(samples, ORDINARY_OFFSET), sample_rate, SAMPLE_RATE)
        self.is_silent = is_silent(samples)
        self.samples = np.zeros_like(samples) if self.is_silent else at_working_level(samples, SAMPLE_RATE)

    def fitted_to(self, other: "Clip") -> "Clip":
        """This clip, cut or zero-padded to the length of `other`."""
        same = len(self.samples) == len(other.samples)
        return self if same else Clip(fit_length(self.samples, len(other.samples)))

    @cached_property
    def mel_db(self) -> np.ndarray:
        """The mel spectrogram in dB, shaped (128, frames), of the clip scaled to an RMS of 1."""
        return features.mel_db(_magnitudes(self), float(1 / np.sqrt(np.mean(self.samples**2))))

    @cached_property
    def chroma(self) -> np.ndarray:
        """Chroma vectors of unit length, shaped (frames, 12). A frame in a rest is all zeros."""
        return features.chroma(_magnitudes(self)) * self.sounding[:, None]

    @cached_property
    def sounding(self) -> np.ndarray:
        return sounding_frames(self.samples, HOP, gate_db=60)

    @cached_property
    def loudness_db(self) -> np.ndarray:
        """A-weighted loudness, floored 80 dB below its maximum so that digital silence and faint hiss are alike."""
        curve = loudness_db(as_tensor(self.samples), SAMPLE_RATE, HOP).numpy()
        return np.maximum(curve, curve.max() - _LOUDNESS_RANGE_DB)

    @cached_property
    def f0(self) -> PitchCurve:
        return track_yin(self.samples)

    @cached_property
    def semitone_power(self) -> np.ndarray:
        """Power in semitone bands each 8 ms, shaped (84, frames)."""
        return semitone_power(self.samples)

    @cached_property
    def onsets(self) -> np.ndarray:
        """The times in seconds at which notes begin."""
        return detect_onsets(self.semitone_power, self.f0)

    @cached_property
    def pitch_table(self) -> np.ndarray | None:
        """The pitches that Melodia detects, in Hz: a row for each frame, padded with NaN. None without Essentia."""
        return melodia_table(self.samples)

    @cached_property
    def timbre(self) -> np.ndarray:
        """The triplet network's embedding, a unit vector."""
        with _exactly():
            return shipped.triplet()(as_tensor(self.samples)[None])[0].double().numpy()

    @cached_property
    def embedding(self) -> np.ndarray:
        """The classifier's last hidden layer, (frames, size)."""
        with _exactly():
            return shipped.classifier().embed(as_tensor(self.samples)[None])[0].T.numpy()

    @cached_property
    def probabilities(self) -> np.ndarray:
        """The classifier's class probabilities, (frames, classes)."""
        with _exactly():
            return shipped.classifier().vote(as_tensor(self.embedding.T)[None])[0].T.softmax(dim=-1).numpy()

    @cached_property
    def judged_frames(self) -> np.ndarray:
        """A mask of the classifier's frames that are within 40 dB of the loudest."""
        return sounding_frames(self.samples, FRAME_HOP)


Sound = Clip | np.ndarray | Tensor


def as_clip(sound: Sound, sample_rate: int = SAMPLE_RATE) -> Clip:
    return sound if isinstance(sound, Clip) else Clip(sound, sample_rate)


@lru_cache(maxsize=1)  # too large to keep with each clip, and a clip's metrics are computed together
def _magnitudes(clip: Clip) -> np.ndarray:
    return features.magnitudes(clip.samples, features.FFT, HOP)


@contextmanager
def _exactly() -> Iterator[None]:
    """Compute in float32 and without gradients, even inside a mixed-precision run."""
    with torch.no_grad(), torch.autocast("cpu", enabled=False):
        yield
