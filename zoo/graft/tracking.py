"""The notes of any clip: as one voice if a single pitch explains it, and as chords otherwise."""

from dataclasses import dataclass

import numpy as np
import torch

from timbrekit.audio import resample
from timbrekit.level import frame_rms
from timbrekit.pitch import SAMPLE_RATE, PitchCurve
from timbrekit.pitch.refined import track_refined
from zoo.graft.chords import Peaks, chord_notes, spectral_peaks
from zoo.graft.melody import melody_notes
from zoo.graft.notes import FRAME_RATE, TrackedNote

_ONE_VOICE_ABOVE = (
    0.88  # of the partials' power. On the validation suites, nearly all melodies are over it and no chords
)
_NEARBY_FRAMES = (0, -4, 4)  # the peaks' window is long, and holds both notes at a change


@dataclass(frozen=True)
class Tracked:
    """A clip's notes, in order of their starts."""

    notes: list[TrackedNote]
    polyphonic: bool


def track(samples: np.ndarray, sample_rate: int, chords: bool = True, device: torch.device | str = "cpu") -> Tracked:
    """Find the notes. Without `chords`, only one voice is followed. CREPE runs on `device`."""
    samples, hop = resample(samples, sample_rate, SAMPLE_RATE), SAMPLE_RATE // FRAME_RATE
    curve = _in_every_frame(track_refined(samples, 2 * hop, "tiny", device), 1 + len(samples) // hop)
    if chords and _explained(peaks := spectral_peaks(samples), curve) < _ONE_VOICE_ABOVE:
        return Tracked(chord_notes(samples, peaks), True)
    return Tracked(melody_notes(curve, frame_rms(samples, hop) ** 2), False)


def _in_every_frame(curve: PitchCurve, frames: int) -> PitchCurve:
    """CREPE is most of graft's time, so it gets every other frame. Between two of one note, the pitch is their mean."""
    before, after = (np.minimum((np.arange(frames) + later) // 2, len(curve.hz) - 1) for later in (0, 1))
    first, second = curve.held()[before], curve.held()[after]
    hz = np.where(np.abs(np.log2(second / first)) < 1 / 12, np.sqrt(first * second), second)
    return PitchCurve(hz, curve.voiced[before] | curve.voiced[after], 1 / FRAME_RATE)


def _explained(peaks: Peaks, curve: PitchCurve) -> float:
    """The fraction of the partials' power that lies on the curve's harmonics, as a mean over the tonal frames."""
    hz, power, held = 440 * 2 ** ((peaks.pitch - 69) / 12), peaks.amplitude**2, curve.held()
    harmonic = np.zeros(len(hz), bool)
    for offset in _NEARBY_FRAMES:
        frames = (peaks.frame + offset).clip(0, len(held) - 1)
        numbers = np.rint(hz / held[frames]).clip(1)
        harmonic |= (np.abs(hz / held[frames] - numbers) < np.minimum(0.03 * numbers, 0.2)) & curve.voiced[frames]
    total, on_curve = (np.bincount(peaks.frame, weights, len(held)) for weights in (power, power * harmonic))
    tonal = total > 0.01 * total.max()
    return float(np.mean(on_curve[tonal] / total[tonal])) if tonal.any() else 1.0
