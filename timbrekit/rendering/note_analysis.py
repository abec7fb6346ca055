"""Turning the recording of one note into a sample that can be played: measured, trimmed, tuned and looped.

Nothing is read from a file's name, since libraries disagree on octave numbers and some of their labels are wrong.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import butter, correlate, sosfilt

from timbrekit.errors import UserError
from timbrekit.level import SILENT_RMS, frame_rms, rms
from timbrekit.symbolic.notes import hz_to_midi

RATE = 44_100
HOP = 882  # 20 ms
_FRAME, _SHORTEST_FRAME = 4096, 1400  # for the vote, and for following a vibrato
_SHORTEST_LAG, _LONGEST_LAG = 10, 1750  # 4.4 kHz to 25 Hz
_VOTING_FRAMES = 50
# A shorter period wins unless it leaves this many times the best period's residue, and a little more. So a weak
# fundamental still counts, and the slight gain that noise gives to some multiple of the period does not.
_RESIDUE_FACTOR, _RESIDUE_MARGIN = 2.0, 0.02
_WIDEST_SWING = 2 ** (1.5 / 12)
VERSION = 1  # part of the cache keys of analysed notes
SAMPLE_RMS = 2048  # of a stored sample's body, in steps of 16 bits: 24 dB of headroom
_HELD_SECONDS, _RINGING_SECONDS = 4.0, 8.0  # kept of each note
_FINE_HOP = 110  # 2.5 ms
_SHORTEST_SECONDS = 0.12
_LEAST_CLARITY = 0.8
_WIDEST_SPREAD = 1.0  # semitones between the quartiles of a note's pitch: past that it is a phrase or a slide
_LONGEST_ATTACK = 0.12  # seconds: a slower swell is cut, or the note would be over before it sounded in a quick tune
_DEEPEST_VIBRATO = 0.25  # semitones RMS
_SLOW = 6  # frames: pitch that changes more slowly is drift, and is taken out. Vibrato is faster


# Reading a sample at a speed that changes, as a sampler does.


def read_at(sample: np.ndarray, places: np.ndarray, loop_start: int = 0) -> np.ndarray:
    """The sample's values at fractional `places`, by cubic Hermite interpolation.

    Past its end the sample repeats from `loop_start`, or is silent if that is 0.
    """
    used = sample[: int(places.max(initial=0)) + 3]
    return _read(np.array(used, np.float32), np.array(places, np.float64), int(loop_start))


@njit(cache=True, fastmath=True)
def _read(sample: np.ndarray, places: np.ndarray, loop_start: int) -> np.ndarray:
    values = np.empty(len(places), np.float32)
    for index, place in enumerate(places):
        whole, part = int(place), place - int(place)
        before, at = _value(sample, whole - 1, loop_start), _value(sample, whole, loop_start)
        after, later = _value(sample, whole + 1, loop_start), _value(sample, whole + 2, loop_start)
        square, cube = 2 * before - 5 * at + 4 * after - later, 3 * (at - after) + later - before
        values[index] = at + 0.5 * part * (after - before + part * (square + part * cube))
    return values


@njit(inline="always")
def _value(sample: np.ndarray, index: int, loop_start: int) -> float:
    if index < len(sample):
        return sample[index] if index >= 0 else 0.0
    return sample[loop_start + (index - loop_start) % (len(sample) - loop_start)] if loop_start else 0.0


# The pitch of one recorded note, by the normalised square difference function (McLeod and Wyvill, 2005).
# A single note allows what a tracker cannot do: all frames vote on one period, and each is then only refined near it.


@dataclass(frozen=True, eq=False)
class NotePitch:
    """`curve` is the MIDI pitch every `HOP` samples, and `clarity` how periodic each frame is, up to 1."""

    curve: np.ndarray
    clarity: np.ndarray


def note_pitch(samples: np.ndarray, voters: slice) -> NotePitch:
    """The pitch of a note at `RATE`. `voters` are the frames in which it is steady."""
    steady = samples[voters.start * HOP : min(voters.stop, voters.start + _VOTING_FRAMES) * HOP]
    period = _period(_likeness(steady, _FRAME, _LONGEST_LAG))
    period /= 2 if _is_an_octave_low(steady, period) else 1
    first, last = int(period / _WIDEST_SWING), int(period * _WIDEST_SWING) + 1
    likeness = _likeness(samples, max(4 * last, _SHORTEST_FRAME), last)
    lags, heights = _peaks(likeness, first + likeness[:, first : last + 1].argmax(axis=1))
    return NotePitch(hz_to_midi(RATE / lags), heights)


def _likeness(samples: np.ndarray, frame: int, longest_lag: int) -> np.ndarray:
    """(frames, lags): how like itself each frame is after each lag, from -1 to 1."""
    frames = sliding_window_view(np.pad(samples, frame // 2), frame)[::HOP]
    lags = longest_lag + 2
    size = next_fast_len(frame + lags, real=True)
    products = irfft(np.abs(rfft(frames, size)) ** 2, size)[:, :lags]
    energy = np.cumsum(frames**2, axis=1)
    head = np.pad(energy[:, : lags - 1], ((0, 0), (1, 0)))
    return 2 * products / (energy[:, : -lags - 1 : -1] + energy[:, -1:] - head + 1e-12)


def _period(likeness: np.ndarray) -> float:
    """The median of the frames' periods."""
    inner = likeness[:, 1:-1]
    is_peak = (inner > likeness[:, :-2]) & (inner >= likeness[:, 2:]) & (np.minimum.accumulate(inner, axis=1) < 0.3)
    is_peak[:, : _SHORTEST_LAG - 1] = False
    slope, bend = (likeness[:, 2:] - likeness[:, :-2]) / 2, likeness[:, 2:] + likeness[:, :-2] - 2 * inner
    residue = np.where(is_peak, np.maximum(1 - inner + slope**2 / np.minimum(2 * bend, -1e-9), 0), 2)
    good = residue <= _RESIDUE_FACTOR * residue.min(axis=1, keepdims=True) + _RESIDUE_MARGIN
    return max(float(np.quantile(1 + good.argmax(axis=1), 0.5, method="lower")), _SHORTEST_LAG)


def _is_an_octave_low(steady: np.ndarray, period: float) -> bool:
    """Whether the odd harmonics are absent but for a faint first one, which may be a thump or an open string."""
    size = 2**17
    spectrum = np.abs(rfft(steady * np.hanning(len(steady)), size))
    bins = np.array([1, 3, 5, 7]) * size / period
    first, *odd = (spectrum[int(0.985 * one) : int(1.015 * one) + 2].max(initial=0) / spectrum.max() for one in bins)
    return bool(period >= 2 * _SHORTEST_LAG and first < 0.25 and max(odd) < 0.008)


def _peaks(likeness: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place and height of the parabola through each frame's lag and its two neighbours."""
    before, at, after = (likeness[np.arange(len(lags)), lags + step] for step in (-1, 0, 1))
    shift = np.clip((after - before) / np.maximum(2 * (2 * at - before - after), 1e-9), -0.5, 0.5)
    return lags + shift, at + shift * (after - before) / 4


@dataclass(frozen=True)
class NoteFacts:
    """What was measured of a note. Places are samples at `RATE` in the trimmed sample.

    Args:
        pitch: The MIDI pitch, with its fraction.
        level_db: The level of the note's body as it was recorded, in dB of full scale.
        brightness: The spectral centroid, in octaves above the pitch.
        vibrato: The standard deviation of the pitch about its drift, in semitones.
        body: Where the attack is over. A slurred note starts here.
        loop_start: Where playing returns to from the sample's end. 0 for a note that rings and dies away.
        length: The length of the sample.
    """

    pitch: float
    level_db: float
    brightness: float
    vibrato: float
    body: float
    loop_start: float
    length: float


def analyse_note(recording: np.ndarray, rings: bool, level_pitch: bool = False) -> tuple[NoteFacts, np.ndarray]:
    """The facts and the 16-bit sample of a note at `RATE`. A note that `rings` is struck or plucked, and not held.

    With `level_pitch`, a held note loses its vibrato as well as its drift.

    Raises:
        UserError: If the recording is not one pitched note. The message is a reason that follows the file's name.
    """
    sound = _from_onset(_high_passed(recording, 20), _RINGING_SECONDS if rings else _HELD_SECONDS)
    first, end = _steady_frames(frame_rms(sound, HOP), rings)
    measured = note_pitch(_high_passed(sound[: (end + 3) * HOP], 45), slice(first, end))
    curve, clarity = measured.curve[first:end], measured.clarity[first:end]
    if np.median(clarity) < _LEAST_CLARITY:
        raise UserError("has no clear pitch")
    low, pitch, high = np.quantile(curve, [0.25, 0.5, 0.75])
    if high - low > _WIDEST_SPREAD + (0 if rings else 0.5):
        raise UserError("is not one steady note")
    # Rumble far under the note would be transposed with it, and would grow when a soft note is normalised.
    sound = _high_passed(sound, 0.4 * 440 * 2 ** ((min(pitch, 72) - 69) / 12))
    body = sound[first * HOP : end * HOP]
    level, brightness = rms(body), _brightness(body, pitch)
    if rings:
        sample, vibrato, loop_start = _faded_out(sound / level), 0.0, 0
    else:
        unwanted, vibrato = _unwanted_pitch(measured, first, end, 0.0 if level_pitch else _DEEPEST_VIBRATO)
        held = _retuned(_levelled(sound[: end * HOP], first), pitch - unwanted)
        sample, loop_start = _looped(held, first * HOP)
    skipped = max(first * HOP - round(_LONGEST_ATTACK * RATE), 0)
    sample = sample[skipped:] * np.minimum(np.arange(len(sample) - skipped) / (0.03 * RATE if skipped else 44), 1)
    facts = NoteFacts(
        pitch,
        20 * np.log10(level),
        brightness,
        vibrato,
        first * HOP - skipped,
        max(loop_start - skipped, 0),
        len(sample),
    )
    return facts, np.rint(sample * min(SAMPLE_RMS, 32767 / np.abs(sample).max())).astype(np.int16)


def _high_passed(samples: np.ndarray, hz: float) -> np.ndarray:
    return sosfilt(butter(2, hz, "highpass", fs=RATE, output="sos"), samples).astype(np.float32)


def _from_onset(recording: np.ndarray, seconds: float) -> np.ndarray:
    """Up to `seconds` from the note's onset: the last quiet moment before it first comes near its full level."""
    levels = np.sqrt(gaussian_filter1d(frame_rms(recording, _FINE_HOP) ** 2, 1.5))
    if levels.max() < SILENT_RMS:
        raise UserError("is silent")
    loud = int(np.argmax(levels > 0.25 * levels.max()))
    quiet = np.flatnonzero(levels[:loud] < max(0.03 * levels.max(), 1.5 * levels[: loud + 1].min()))
    sound = recording[(quiet[-1] if len(quiet) else 0) * _FINE_HOP :][: round(seconds * RATE)]
    if len(sound) < _SHORTEST_SECONDS * RATE:
        raise UserError(f"is shorter than {_SHORTEST_SECONDS} s")
    return sound


def _steady_frames(levels: np.ndarray, rings: bool) -> tuple[int, int]:
    """The frames from the end of the attack to the start of the release, or the first 0.4 s of a note that rings."""
    last = len(levels) - 1
    if rings:
        faint = np.flatnonzero(levels[5:] < 0.1 * levels[:10].max())
        return 2, min(5 + int(faint[0]) if len(faint) else last, 22, last)
    typical = np.median(levels[levels > 0.25 * levels.max()])
    first = min(int(np.argmax(levels > 0.5 * typical)) + 2, last - 3)
    end = int(np.flatnonzero(levels > 0.6 * typical)[-1])
    return first, min(max(end - (end - first) // 12, first + 3), last)


def _brightness(body: np.ndarray, pitch: float) -> float:
    power = np.abs(rfft(body[: 2**15] * np.hanning(len(body[: 2**15])), 2**15)) ** 2
    return float(np.log2(power @ rfftfreq(2**15, 1 / RATE) / power.sum() / 440) - (pitch - 69) / 12)


def _faded_out(sound: np.ndarray) -> np.ndarray:
    return sound * np.minimum(np.arange(len(sound))[::-1] / (0.2 * len(sound)), 1)


def _levelled(sound: np.ndarray, first: int) -> np.ndarray:
    """The note at an RMS of 1 from frame `first` on. The recorded swell goes, so that the performance can set one."""
    slow = np.sqrt(gaussian_filter1d(frame_rms(sound, HOP)[first:] ** 2, _SLOW, mode="reflect"))
    slow = np.maximum(slow, 0.2 * slow.max())
    return sound / np.interp(np.arange(len(sound)), (first + np.arange(len(slow))) * HOP, slow)


def _unwanted_pitch(measured: NotePitch, first: int, end: int, deepest: float) -> tuple[np.ndarray, float]:
    """The pitch curve without the vibrato that the note may keep, and the depth of that vibrato.

    The vibrato grows after the attack, as a player's does. A note too short for a cycle is then in tune.
    """
    frames = np.arange(end)
    clear = np.flatnonzero(measured.clarity[:end] >= min(0.85, np.median(measured.clarity[first:end])))
    curve = median_filter(np.interp(frames, clear, measured.curve[clear]), 3, mode="nearest")
    wobble = curve - gaussian_filter1d(curve, _SLOW, mode="reflect")
    depth = float(1.48 * np.median(np.abs(wobble[first:])))
    kept = np.clip((frames - first - _SLOW) / (2 * _SLOW), 0, 1) * min(1, deepest / (depth + 1e-9))
    return curve - kept * wobble, min(depth, deepest)


def _retuned(sound: np.ndarray, semitones: np.ndarray) -> np.ndarray:
    """The note with its pitch raised by `semitones`, given for each frame."""
    steps = np.interp(np.arange(len(sound)), np.arange(len(semitones)) * HOP, 2 ** (semitones / 12))
    places = np.cumsum(steps) - steps[0]
    return read_at(sound, places[places < len(sound) - 1])


def _looped(sound: np.ndarray, body: int) -> tuple[np.ndarray, int]:
    """The note with its end cross-faded into what precedes the loop's start, and that start.

    The start is the place in the first part of the body that is most like the end, so that both the waveform and the
    vibrato are in phase there.
    """
    room = len(sound) - body
    fade = min(round(0.12 * RATE), room // 4)
    ending, searched = sound[-fade:], sound[body + room // 10 : body + room // 2]
    energies = np.cumsum(np.r_[0, searched.astype(np.float64) ** 2])
    likeness = correlate(searched, ending, "valid") / np.sqrt(energies[fade:] - energies[:-fade] + 1e-9)
    start = body + room // 10 + int(likeness.argmax()) + fade
    rising = np.sin(np.linspace(0, np.pi / 2, fade)) ** 2
    cosine = np.clip(likeness.max() / (np.linalg.norm(ending) + 1e-9), 0, 1)
    even = np.sqrt(rising**2 + (1 - rising) ** 2 + 2 * cosine * rising * (1 - rising))
    return np.r_[sound[:-fade], (ending * (1 - rising) + sound[start - fade : start] * rising) / even], start
