"""A noise gate that keeps rests quiet. A WaveNet draws its samples at random, so it hisses during silence."""

import numpy as np
from scipy.ndimage import maximum_filter1d
from torch import Tensor

from timbrekit.level import GATE_DB, SILENT_RMS, frame_rms
from timbrekit.spectra import as_tensor
from zoo.timbretron.spectrogram import HOP

_RELEASE = 16  # frames, a quarter of a second: nothing this near to a note is attenuated


def gated(sound: Tensor, original: np.ndarray) -> Tensor:
    """Attenuate `sound`, (samples,), with the level of `original` in its long rests. Their tempos may differ."""
    levels = maximum_filter1d(frame_rms(original, HOP), 2 * _RELEASE + 1)
    gains = np.minimum(levels / max(levels.max() * 10 ** (-GATE_DB / 20), SILENT_RMS), 1)
    positions = np.linspace(0, len(original) / HOP, len(sound))
    return sound * as_tensor(np.interp(positions, np.arange(len(gains)), gains)).to(sound.device)
