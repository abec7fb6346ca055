"""How well an output follows the dynamics of its content."""

import numpy as np
from scipy.signal import find_peaks

from benchmarks.metrics.clip import HOP, Clip, Sound, as_clip
from timbrekit.level import GATE_DB
from timbrekit.pitch import SAMPLE_RATE

_ATTACK_FRAMES = 6  # 192 ms, in which a slow instrument reaches the level that a quick one starts at
_SWELL_DB = 6.0  # a rise of this much is a player's doing, and no beating of strings


def dynamics_error(output: Sound, content: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """The mean absolute difference between two loudness contours, once gain and each note's decay are taken out.

    Within each of the content's notes, both contours hold the highest loudness so far. So accents and crescendos
    count, and the decay of a struck or plucked note does not, in either clip.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        content: The audio that the system was given, mono, shaped (samples,). The output is cut or padded to its
            length.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The error in dB, 0 or more. Lower is better. None if either clip is silent, or the content is too short to
        hold a note.
    """
    content = as_clip(content, sample_rate)
    output = as_clip(output, sample_rate).fitted_to(content)
    if output.is_silent or content.is_silent:
        return None
    made, wanted = _loudness(output), _loudness(content)
    swells, _ = find_peaks(-wanted, prominence=_SWELL_DB)
    starts = np.union1d(np.round(content.onsets * SAMPLE_RATE / HOP).astype(int), swells)
    frames = np.setdiff1d(np.arange(len(wanted)), np.r_[starts - 1, starts])  # those two hear both notes
    notes = np.split(frames, np.searchsorted(frames, starts))
    differences = np.concatenate([_held(made[note]) - _held(wanted[note]) for note in notes])
    differences = differences[wanted[frames] > wanted.max() - GATE_DB]
    return float(np.abs(differences - np.median(differences)).mean()) if len(differences) else None


def _loudness(clip: Clip) -> np.ndarray:
    return np.maximum(clip.loudness_db, clip.loudness_db.max() - GATE_DB)


def _held(loudness: np.ndarray) -> np.ndarray:
    """For each frame of one note, the highest loudness up to an attack's length later."""
    return np.maximum.accumulate(loudness)[np.minimum(np.arange(len(loudness)) + _ATTACK_FRAMES, len(loudness) - 1)]
