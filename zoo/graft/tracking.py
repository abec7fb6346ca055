"""The notes of any clip: as chords if the note tracker finds several voices, and otherwise along one pitch curve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.ndimage import minimum_filter1d
from scipy.signal import find_peaks

from timbrekit.audio import resample
from timbrekit.level import frame_rms
from timbrekit.pitch import SAMPLE_RATE, PitchCurve
from timbrekit.pitch.refined import track_refined
from timbrekit.pitch.tuning import tuning_cents
from timbrekit.spectra import as_tensor
from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.chords import chord_notes
from zoo.graft.melody import melody_notes, without_rumble
from zoo.graft.notes import FRAME_RATE, TrackedNote, is_struck
from zoo.graft.tracker import HOP, KEYS, NoteTracker

_CHORDS_ABOVE = 0.3  # the fraction of the sounding frames that have several voices
_SURE_ABOVE = 0.95
_OVERLAP_FRAMES = 9  # two keys that overlap for less are a legato
_REPEATS_ABOVE = 0.7  # the probability of an onset within a note of a melody


@dataclass(frozen=True)
class Tracked:
    """A clip's notes, in order of their starts."""

    notes: list[TrackedNote]
    polyphonic: bool

    @cached_property
    def struck(self) -> bool:
        return is_struck([note.level_db for note in self.notes], self.polyphonic)


def track(
    samples: np.ndarray, sample_rate: int, tracker: NoteTracker | None, device: torch.device | str = "cpu"
) -> Tracked:
    """Find the notes. Without a `tracker`, only one voice is followed. The networks run on `device`."""
    samples = resample(samples, sample_rate, SAMPLE_RATE)
    if tracker is None:
        return Tracked(_melody(samples, device), False)
    tuning = tuning_cents(samples, SAMPLE_RATE) / 100
    with torch.no_grad():
        sounding, starting = tracker(as_tensor(samples)[None].to(device), tuning)[:, 0].sigmoid().cpu().numpy()
    voices = (minimum_filter1d(sounding, _OVERLAP_FRAMES, axis=0) > 0.5).sum(1)
    if (voices > 1).sum() > _CHORDS_ABOVE * (voices > 0).sum():
        return Tracked(chord_notes(samples, sounding, starting, tuning), True)
    notes = _melody(samples, device, _named_hz(sounding, tuning))
    return Tracked([part for note in notes for part in _repeated(note, starting, tuning)], False)


def _melody(samples: np.ndarray, device: torch.device | str, named_hz: np.ndarray | None = None) -> list[TrackedNote]:
    curve = _in_every_frame(track_refined(samples, 2 * HOP, "tiny", device, named_hz), 1 + len(samples) // HOP)
    return without_rumble(melody_notes(curve, frame_rms(samples, HOP) ** 2))


def _named_hz(sounding: np.ndarray, tuning: float) -> np.ndarray:
    """In every other frame, the one key that the tracker is sure of, or else NaN. CREPE is spared those frames."""
    second, first = np.partition(sounding[::2], -2)[:, -2:].T
    hz = midi_to_hz(KEYS.start + sounding[::2].argmax(1) + tuning)
    return np.where((first > _SURE_ABOVE) & (second < 1 - _SURE_ABOVE), hz, np.nan)


def _in_every_frame(curve: PitchCurve, frames: int) -> PitchCurve:
    """CREPE is slow, so it gets every other frame. Between two of one note, the pitch is their mean."""
    before, after = (np.minimum((np.arange(frames) + later) // 2, len(curve.hz) - 1) for later in (0, 1))
    first, second = curve.held()[before], curve.held()[after]
    hz = np.where(np.abs(np.log2(second / first)) < 1 / 12, np.sqrt(first * second), second)
    return PitchCurve(hz, curve.voiced[before] | curve.voiced[after], 1 / FRAME_RATE)


def _repeated(note: TrackedNote, starting: np.ndarray, tuning: float) -> list[TrackedNote]:
    """The note, cut where the tracker finds its key played again with no dip in level."""
    if (key := round(note.key - tuning)) not in KEYS:
        return [note]
    onsets, _ = find_peaks(starting[note.start : note.end, key - KEYS.start], height=_REPEATS_ABOVE, distance=8)
    return note.split([onset for onset in onsets if 8 < onset < len(note) - 6])
