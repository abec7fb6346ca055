"""From controls to samples: a wavetable for each step of a note, and noise shaped in the frequency domain."""

from functools import cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import gaussian_filter1d
from scipy.signal.windows import hann

from timbrekit.audio import resample
from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.notes import FRAME_RATE

RATE = 44_100
HOP = RATE // FRAME_RATE
TOP_HZ = 20_500.0
BAND_HZ = 300 * np.expm1(np.linspace(0, np.log1p(RATE / 2 / 300), 64))  # where the noise's density is stated
_OVERSAMPLING = 8  # table entries for each harmonic, which keeps linear interpolation's images 33 dB under the highest
_TABLE_ENTRIES = 200_000  # at once
_AT_ONCE = 200  # frames
_NOISE_HOPS = 4
MARGIN = 16  # frames of audio that the analysis needs on each side of a note, at the lowest pitch
_PERIODS = 4  # in a window
_PERIOD_OVERSAMPLING = 4  # before linear interpolation
_TUNING_HARMONICS = 6


def interpolated(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each row at fractional `places`, which are shared by all rows or given for each. Past an end, the end's value."""
    places = np.broadcast_to(places, (len(rows), places.shape[-1])).clip(0, rows.shape[1] - 1)
    before = places.astype(int)
    first, second = (np.take_along_axis(rows, at, 1) for at in (before, np.minimum(before + 1, rows.shape[1] - 1)))
    return first + (places - before).astype(rows.dtype) * (second - first)


def additive(f0_hz: np.ndarray, channels: np.ndarray, steps_a_frame: float) -> np.ndarray:
    """(frames - 1) x `HOP` samples from `f0_hz`, (frames,), and complex amplitudes shaped (steps, 1 + harmonics).

    Each step is a wavetable, which fades into the next. The first column is added as it is, at half its real part.
    """
    ramp = np.arange(HOP) / HOP
    cycles = ((f0_hz[:-1, None] + np.diff(f0_hz)[:, None] * ramp).cumsum() - f0_hz[0]) / RATE
    size = next_fast_len(max(_OVERSAMPLING * channels.shape[1], 256), real=True)
    output, stretch = np.empty(len(cycles), np.float32), max(int(_TABLE_ENTRIES / size * HOP / steps_a_frame), 1)
    for first in range(0, len(cycles), stretch):
        places = cycles[first : first + stretch]
        places = (places - np.floor(places)) * size
        steps = np.arange(first, first + len(places)) * (steps_a_frame / HOP)
        entries, rows = places.astype(int), steps.astype(int)
        fractions, fades = (places - entries).astype(np.float32), (steps - rows).astype(np.float32)
        tables = irfft(channels[rows[0] : rows[-1] + 2], size, norm="forward")
        tables = np.concatenate([tables, tables[:, :1]], axis=1).ravel()
        entries += (size + 1) * (rows - rows[0])
        now, then = (tables[at] + fractions * (tables[at + 1] - tables[at]) for at in (entries, entries + size + 1))
        output[first : first + stretch] = (now + fades * (then - now)) / 2
    return output


def shaped_noise(density: np.ndarray) -> np.ndarray:
    """frames x `HOP` samples of noise whose power in each Hz is `density`, shaped (frames, bands) at `BAND_HZ`."""
    size, generator = _NOISE_HOPS * HOP, np.random.default_rng(0)
    window = hann(size, sym=False).astype(np.float32)
    gain = np.float32((size * RATE / 4 * HOP / (window @ window)) ** 0.5)
    output = np.zeros((len(density) + _NOISE_HOPS) * HOP, np.float32)
    for first in range(0, len(density), _AT_ONCE):
        frames = first + np.flatnonzero(density[first : first + _AT_ONCE].any(1))
        magnitudes = gain * np.sqrt(density[frames].astype(np.float32)) @ _bins_of_bands(size)
        white = generator.standard_normal((len(magnitudes), 2 * magnitudes.shape[1]), np.float32).view(np.complex64)
        for frame, grain in zip(frames, irfft(white * magnitudes, size) * window, strict=True):
            output[frame * HOP :][:size] += grain
    return output[size // 2 : -size // 2]


@cache
def _bins_of_bands(size: int) -> np.ndarray:
    hz = np.arange(size // 2 + 1) * RATE / size
    return np.array([np.interp(hz, BAND_HZ, band) for band in np.eye(len(BAND_HZ))], np.float32)


# A note as the complex envelope of each harmonic, twice a period, with its pitch taken out.
# Channel `k` holds all that is nearer to harmonic `k` than to the next: its noise, its attack and its departure from an
# exact multiple too. Put back on the note's own pitch, the channels add up to the note. Channel 0 is what lies under
# it.


def partials_of(samples: np.ndarray, pitch: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The channels 0 to `count`, shaped (steps, 1 + count), and the fractional step of each frame of `pitch`.

    `samples` are those of the note, with `MARGIN` frames more at each end. The steps start a frame before the note.
    """
    hz = midi_to_hz(np.pad(pitch, MARGIN, "edge"))
    cycles = np.r_[0, (hz[1:] + hz[:-1]).cumsum() / (2 * FRAME_RATE)]
    cycles -= cycles[MARGIN - 1]
    size = 2 * next_fast_len(max(int(RATE / hz.min() / 2), count) + 1, real=True)  # samples in a period
    steps = int(2 * cycles[-MARGIN - 1]) + 3
    wanted = np.arange((steps - 1 + 2 * _PERIODS) * size // 2) / size - _PERIODS / 2
    places = np.interp(wanted, cycles, _PERIOD_OVERSAMPLING * HOP * np.arange(len(hz)))
    dense, before = resample(samples, RATE, _PERIOD_OVERSAMPLING * RATE), places.astype(int)
    even = dense[before] + (places - before).astype(np.float32) * (dense[before + 1] - dense[before])
    windows = np.lib.stride_tricks.sliding_window_view(even, _PERIODS * size)[:: size // 2]
    folded = np.einsum("spn,pn->sn", windows.reshape(steps, _PERIODS, size), _window(size))
    channels = rfft(folded)[:, : 1 + count] * np.float32(2 / size)
    channels[1::2, 1::2] *= -1  # these steps start half a period on
    return channels, 2 * cycles[MARGIN:-MARGIN]


def detuning(channels: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Semitones by which the note lies above the pitch that `partials_of` was given, in each frame."""
    lowest, numbers = channels[:, 1 : 1 + _TUNING_HARMONICS], np.arange(1, 1 + _TUNING_HARMONICS)
    turns = gaussian_filter1d(lowest[1:] * lowest[:-1].conj(), 2 * steps[0], axis=0)
    weights = np.abs(turns) + 1e-20
    ratios = (weights * np.angle(turns) / (np.pi * numbers[: turns.shape[1]])).sum(1) / weights.sum(1)
    return 12 * np.log2(1 + np.interp(steps, np.arange(len(ratios)) + 0.5, ratios).clip(-0.06, 0.06))


def prolonged(channels: np.ndarray, first: int, low: int, length: int) -> np.ndarray:
    """`length` steps: from `first` to the end, and then to and fro between `low` and the end.

    Backwards, a partial that is a little sharp would be as flat. So its phase is mirrored, and joined at each turn.
    """
    if len(forwards := channels[low:]) < 2:
        return np.repeat(forwards, length, axis=0)
    legs, made = [channels[first:]], len(channels) - first
    while made < length:
        leg = forwards[::-1].conj() if len(legs) % 2 else forwards
        legs.append(leg[1:] * np.exp(1j * np.angle(legs[-1][-1] * leg[0].conj())))
        made += len(leg) - 1
    return np.concatenate(legs)[:length]


def _window(size: int) -> np.ndarray:
    """A low-pass filter that is half a harmonic wide, shaped (periods, size). Its periods add up to 1."""
    periods = (np.arange(_PERIODS * size) / size - _PERIODS / 2).reshape(_PERIODS, size)
    window = np.sinc(periods) * np.cos(np.pi * periods / _PERIODS) ** 2
    return (window / window.sum(0)).astype(np.float32)
