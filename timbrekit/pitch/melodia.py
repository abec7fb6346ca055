"""Essentia's MultiPitchMelodia (Salamon and Gómez, 2012), set up as by Cífka et al. (2021).

This is the only module that imports Essentia, which is AGPL, is not thread-safe and has no wheel for some platforms.
"""

import logging
from functools import cache
from threading import Lock
from typing import Any

import numpy as np

from timbrekit.audio import resample
from timbrekit.level import is_silent
from timbrekit.pitch.curve import SAMPLE_RATE

log = logging.getLogger(__name__)

RATE, HOP = 8000, 128
PERIOD = HOP / RATE
_GUARD_NOISE = 1e-4  # the tracker can hang on digital silence
_ONE_AT_A_TIME = Lock()


def track_melodia(samples: np.ndarray) -> list[np.ndarray] | None:
    """The frequencies detected in 16 kHz audio, for frames `PERIOD` apart. None if Essentia is not installed."""
    standard = essentia()
    if standard is None:
        return None
    frames = 1 + len(samples) * RATE // (SAMPLE_RATE * HOP)
    found = []
    if not is_silent(samples):
        # The tracker is sensitive to the noise, so the signal seeds it: the same clip always gives the same output.
        rng = np.random.default_rng(np.count_nonzero(samples > 0))
        with _ONE_AT_A_TIME:
            filtered = standard.EqualLoudness(sampleRate=RATE)(resample(samples, SAMPLE_RATE, RATE))
            guarded = (filtered + rng.normal(0, _GUARD_NOISE, len(filtered))).astype(np.float32)
            found = [np.asarray(hz, np.float64) for hz in standard.MultiPitchMelodia(sampleRate=RATE)(guarded)]
    return [found[frame][found[frame] > 0] if frame < len(found) else np.zeros(0) for frame in range(frames)]


@cache
def essentia() -> Any:
    """`essentia.standard` with its banner silenced, or None."""
    try:
        import essentia

        essentia.log.infoActive = essentia.log.warningActive = False
        import essentia.standard
    except ImportError:
        log.warning(
            "Essentia is missing, so pitch_jaccard and multipitch_f1 are null. On Linux x86-64, and on macOS 15 or "
            "later: pip install essentia. Elsewhere, build it from source or use a Linux container."
        )
        return None
    return essentia.standard
