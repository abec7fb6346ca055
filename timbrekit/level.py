"""Level: how strong a whole clip is, and where it sounds."""

import numpy as np

WORKING_RMS = 0.1  # methods and judges get audio at this level, whatever it was recorded at
SILENT_RMS = 1e-7  # under one step of a 24-bit file
INAUDIBLE_RMS = 1e-4  # a render this quiet is notes that the SoundFont lacks; turned up, it would be loud noise
GATE_DB = 40.0  # a frame this far under the loudest is a rest


def rms(samples: np.ndarray) -> float:
    """Root mean square about the mean: a DC offset makes no sound."""
    return float(np.std(samples, dtype=np.float64)) if len(samples) else 0.0


def is_silent(samples: np.ndarray) -> bool:
    return rms(samples) < SILENT_RMS


def frame_rms(samples: np.ndarray, hop: int) -> np.ndarray:
    """`rms` of windows of two hops, centred on samples 0, hop, 2 hop ...: 1 + len // hop values."""
    frames = 1 + len(samples) // hop
    blocks = np.pad(samples, (hop, frames * hop - len(samples)), mode="edge").reshape(frames + 1, hop)
    power = blocks.var(axis=1)
    return np.sqrt((power[:-1] + power[1:]) / 2 + (np.diff(blocks.mean(axis=1)) / 2) ** 2)


def sounding_frames(samples: np.ndarray, hop: int, gate_db: float = GATE_DB) -> np.ndarray:
    """Which frames of `frame_rms` lie within `gate_db` of the loudest."""
    levels = frame_rms(samples, hop)
    return levels > max(SILENT_RMS, levels.max() * 10 ** (-gate_db / 20))


def working_gain(samples: np.ndarray, sample_rate: int) -> float:
    """The gain that brings the sounding frames to `WORKING_RMS`, however long the rests are. 1 for silence."""
    hop = sample_rate // 50
    sounding = frame_rms(samples, hop)[sounding_frames(samples, hop)]
    return WORKING_RMS / float(np.sqrt(np.mean(sounding**2))) if len(sounding) else 1.0


def at_working_level(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    return (samples * working_gain(samples, sample_rate)).astype(np.float32)


def match_level(samples: np.ndarray, like: np.ndarray) -> np.ndarray:
    """`samples` at the `rms` of `like`. Silence stays silence."""
    if is_silent(samples):
        return np.zeros(len(samples), np.float32)
    return (samples.astype(np.float64) * (rms(like) / rms(samples))).astype(np.float32)


def most_sounding_start(samples: np.ndarray, length: int, hop: int = 512) -> int:
    """Where the stretch of `length` samples with the fewest rests starts. Of equals, the earliest."""
    if len(samples) <= length:
        return 0
    counts, frames = np.cumsum(np.r_[0, sounding_frames(samples, hop)]), max(1, length // hop)
    return min(int(np.argmax(counts[frames:] - counts[:-frames])) * hop, len(samples) - length)
