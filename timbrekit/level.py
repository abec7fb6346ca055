"""Signal level: a clip's RMS, its non-silent ("sounding") frames, and normalisation to the working level."""

import numpy as np

WORKING_RMS = 0.1  # methods and judges get audio at this level, whatever it was recorded at
SILENT_RMS = 1e-7  # under one step of a 24-bit file
INAUDIBLE_RMS = 1e-4  # a render this quiet has only notes that the SoundFont lacks; normalised, it would be noise
GATE_DB = 40.0  # a frame this far under the loudest is a rest
_SLIGHT_OFFSET = 0.01  # a fraction of the RMS. Every clip has some mean; removing so little would only fill its rests
_BLOCK = 2**18  # samples worked on at once, so that a long clip is never held in float64


def rms(samples: np.ndarray) -> float:
    """Root mean square about the mean: a DC offset makes no sound."""
    if samples.size <= _BLOCK:
        return float(np.std(samples, dtype=np.float64)) if samples.size else 0.0
    mean, energy = samples.mean(dtype=np.float64), 0.0
    scratch = np.empty(samples[:_BLOCK].shape)  # allocating for each block would cost more than the arithmetic
    for block in (samples[place] for place in _blocks(len(samples))):
        centred = np.subtract(block, mean, out=scratch[: len(block)])
        energy += np.square(centred, out=centred).sum()
    return float(np.sqrt(energy / samples.size))


def is_silent(samples: np.ndarray) -> bool:
    return rms(samples) < SILENT_RMS


def offset_of(samples: np.ndarray, slight: float = _SLIGHT_OFFSET) -> float:
    """The DC offset, or 0 if it is within `slight` times the RMS."""
    mean = float(samples.mean(dtype=np.float64))
    return mean if abs(mean) > slight * rms(samples) else 0.0


def without_offset(samples: np.ndarray, slight: float = _SLIGHT_OFFSET) -> np.ndarray:
    """Remove the DC offset. Do this before resampling, which turns an offset into a click at each end."""
    return samples - offset if (offset := offset_of(samples, slight)) else samples


def frame_rms(samples: np.ndarray, hop: int) -> np.ndarray:
    """`rms` of windows of two hops, centred on samples 0, hop, 2 hop ...: 1 + len // hop values."""
    whole = len(samples) // hop * hop
    last = np.append(samples[whole:], np.full(whole + hop - len(samples), samples[-1]))
    inner = (samples[:whole][block] for block in _blocks(whole, hop))
    parts = [part.reshape(-1, hop) for part in (np.full(hop, samples[0]), *inner, last)]
    power, means = (np.concatenate([moment(part, axis=1) for part in parts]) for moment in (np.var, np.mean))
    return np.sqrt((power[:-1] + power[1:]) / 2 + (np.diff(means) / 2) ** 2)


def sounding_frames(samples: np.ndarray, hop: int, gate_db: float = GATE_DB) -> np.ndarray:
    """Which frames of `frame_rms` lie within `gate_db` of the loudest."""
    return above_gate(frame_rms(samples, hop), gate_db)


def above_gate(levels: np.ndarray, gate_db: float = GATE_DB) -> np.ndarray:
    """Which of the RMS `levels` lie within `gate_db` of the loudest, and are not silent."""
    return levels > max(SILENT_RMS, levels.max() * 10 ** (-gate_db / 20))


def working_gain(samples: np.ndarray, sample_rate: int) -> float:
    """The gain that brings the sounding frames to `WORKING_RMS`, however long the rests are. 1 for silence."""
    levels = frame_rms(samples, sample_rate // 50)
    sounding = levels[above_gate(levels)]
    return WORKING_RMS / float(np.sqrt(np.mean(sounding**2))) if len(sounding) else 1.0


def at_working_level(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    return (samples * working_gain(samples, sample_rate)).astype(np.float32, copy=False)


def match_level(samples: np.ndarray, like: np.ndarray) -> np.ndarray:
    """`samples` at the `rms` of `like`. Silence stays silence."""
    return write_at_level(samples, rms(like), np.empty(len(samples), np.float32))


def write_at_level(samples: np.ndarray, level: float, into: np.ndarray) -> np.ndarray:
    """`into`, filled with `samples` at an `rms` of `level`. The two may be one array. Silence stays silence."""
    if (own := rms(samples)) < SILENT_RMS:
        into.fill(0)
        return into
    return np.multiply(samples, level / own, out=into, dtype=np.float64)


def most_sounding_start(samples: np.ndarray, length: int, hop: int = 512) -> int:
    """The first sample of the window of `length` samples with the fewest rests. Ties go to the earliest."""
    if len(samples) <= length:
        return 0
    counts, frames = np.cumsum(np.r_[0, sounding_frames(samples, hop)]), max(1, length // hop)
    return min(int(np.argmax(counts[frames:] - counts[:-frames])) * hop, len(samples) - length)


def _blocks(length: int, unit: int = 1) -> list[slice]:
    """Slices of whole units that cover `length` samples."""
    size = max(_BLOCK // unit, 1) * unit
    return [slice(start, start + size) for start in range(0, length, size)]
