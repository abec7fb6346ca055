"""CREPE (Kim et al., 2018), the pitch tracker of the methods. The metrics use another, so that none is favoured.

The network and its weights are torchcrepe's. The decoding is ours, because torchcrepe's adds random dither.
"""

from functools import cache
from importlib.resources import files
from typing import Literal

import numpy as np
import torch
from scipy.fft import rfft
from scipy.signal import resample_poly
from torch import Tensor
from torch.nn.functional import conv2d, max_pool2d, pad

import timbrekit.spectra.torchaudio_import  # noqa: F401  (torchcrepe imports torchaudio)
from timbrekit.level import sounding_frames
from timbrekit.pitch import SAMPLE_RATE, PitchCurve
from timbrekit.spectra import as_tensor
from timbrekit.spectra.precision import full_precision

Capacity = Literal["tiny", "full"]
WINDOW = 1024
BIN_CENTS = 1997.3794 + 20.0 * np.arange(360)  # above 10 Hz
VOICED_ABOVE = 0.3
_FFT = 160  # the second layer's 128 time steps and its longer padding
_CPU_BATCH, _GPU_BATCH = 16, 256  # frames: what fits in a CPU's cache, and about 600 MB for the full network
_STEP_COST = 0.2  # in nats, for each bin
_LEAP_COST = 4.0  # in nats: a clear note of three frames is worth a leap there and back, one stray frame is not
_OCTAVE = 60  # bins
_CENTS = BIN_CENTS[0] + 20.0 * np.arange(-_OCTAVE, len(BIN_CENTS) + 2 * _OCTAVE)  # from 16 Hz to 8 kHz
_SURE_ABOVE = 0.6
_NAMED_CENTS = 25.0  # the width of the peaks that the network was trained to give
_SAME_NOTE_BINS = 4
_HIGH_HZ, _LOW_HZ = 1700, 75
_GATE_DB = 70.0
_HARMONICS = 6
_AT_ONCE = 1024  # frames
_MARGIN = 4096  # samples of silence at each end, for the longest window


def track_crepe(
    samples: np.ndarray, hop: int = 256, capacity: Capacity = "tiny", device: torch.device | str = "cpu"
) -> PitchCurve:
    """The pitch of 16 kHz audio, in 1 + samples // hop frames. The network runs on `device`."""
    frames = pad(as_tensor(samples).to(device), (WINDOW // 2, WINDOW // 2)).unfold(0, WINDOW, hop)
    hz, confidence = decode(salience_of(frames, capacity), BIN_CENTS)
    voiced = (confidence > VOICED_ABOVE) & sounding_frames(samples, hop, gate_db=50)
    return PitchCurve(hz, voiced, hop / SAMPLE_RATE, confidence)


def salience_of(frames: Tensor, capacity: Capacity) -> np.ndarray:
    """The network's output, (frames, 360), for any number of frames of `WINDOW` samples, in batches on their device."""
    batches = frames.split(_CPU_BATCH if frames.is_cpu else _GPU_BATCH)
    with full_precision():
        return torch.cat([activations(standardised(batch), capacity) for batch in batches]).cpu().numpy()


def decode(salience: np.ndarray, bin_cents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's pitch in Hz and its confidence, along the best path through `salience`, shaped (frames, bins)."""
    path = _best_path(np.log(salience + 1e-4))
    around = np.clip(path[:, None] + np.arange(-4, 5), 0, len(bin_cents) - 1)
    weights = np.take_along_axis(salience, around, axis=1) + 1e-9
    cents = (weights * bin_cents[around]).sum(axis=1) / weights.sum(axis=1)
    return 10 * 2 ** (cents / 1200), weights.max(axis=1)


@cache
def _network(capacity: Capacity, device: torch.device) -> torch.nn.Module:
    from torchcrepe import Crepe

    with torch.random.fork_rng(devices=[]), torch.inference_mode(False):  # building draws weights; leave the seed alone
        network = Crepe(capacity)
        with (files("torchcrepe") / "assets" / f"{capacity}.pth").open("rb") as file:
            network.load_state_dict(torch.load(file, map_location="cpu", weights_only=True))
        return network.eval().requires_grad_(False).to(device)


def activations(frames: Tensor, capacity: Capacity) -> Tensor:
    """The network's output, (frames, 360), for standardised frames of `WINDOW` samples."""
    maps = feature_maps(frames, capacity, layers=6).permute(0, 3, 1, 2).flatten(1)
    return _network(capacity, frames.device).get_submodule("classifier")(maps).sigmoid()


def standardised(frames: Tensor) -> Tensor:
    """Each frame minus its mean, over its standard deviation (which is detached). A constant frame gives zeros."""
    deviation = frames.detach().std(1, keepdim=True)
    return (frames - frames.mean(1, True)) / deviation.where(deviation > 1e-10, 1)


def feature_maps(frames: Tensor, capacity: Capacity, layers: int) -> Tensor:
    """(frames, channels, 1, time) after the max-pool of the last of `layers`.

    This is torchcrepe's computation, laid out to run several times faster on a CPU: time runs along the last axis,
    channels are last in memory, and the first layer's stride of four becomes four channels.
    """
    network = _network(capacity, frames.device)
    maps = pad(frames, (254, 254)).reshape(len(frames), 1, -1, 4).permute(0, 3, 1, 2)
    for layer in range(1, layers + 1):
        convolution, norm = (network.get_submodule(f"conv{layer}{suffix}") for suffix in ("", "_BN"))
        weight, bias = convolution.get_parameter("weight"), convolution.get_parameter("bias")
        if layer == 1:
            maps = conv2d(maps, weight.reshape(len(weight), 1, -1, 4).permute(0, 3, 1, 2), bias)
            maps = norm(torch.maximum(maps[..., ::2], maps[..., 1::2]).relu())  # this norm keeps the order
        else:
            maps = _second_layer(maps, capacity) if layer == 2 else conv2d(pad(maps, (31, 32)), weight.mT)
            maps = max_pool2d(norm((maps + bias[:, None, None]).relu()), (1, 2))
    return maps


def _second_layer(maps: Tensor, capacity: Capacity) -> Tensor:
    """The second convolution, by FFT: faster for 64 taps on so many channels. The wrap-around is not kept."""
    with full_precision():
        spectra = torch.fft.rfft(maps[:, :, 0].float(), _FFT).permute(2, 0, 1).contiguous()
        sums = torch.fft.irfft((spectra @ _second_filters(capacity, maps.device)).permute(1, 2, 0), _FFT)
    return sums[:, :, None, 32:].contiguous(memory_format=torch.channels_last)


@cache
def _second_filters(capacity: Capacity, device: torch.device) -> Tensor:
    """The spectra of the second layer's filters, shaped (bins, inputs, outputs)."""
    with torch.inference_mode(False):  # the cached tensor may later be used with autograd
        taps = _network(capacity, device).get_parameter("conv2.weight")[..., 0].flip(-1)
        return torch.fft.rfft(taps, _FFT).permute(2, 1, 0).contiguous()


def _best_path(scores: np.ndarray) -> np.ndarray:
    """Viterbi through (frames, bins), where a step costs `_STEP_COST` a bin and no leap more than `_LEAP_COST`.

    The published decoder forbids steps over 240 cents, and so smears the leaps of a fast tune over many frames. With
    this cost, the best way into every bin follows from two running maxima, not from a table of all pairs of bins.
    """
    slope, totals = _STEP_COST * np.arange(scores.shape[1]), scores.copy()
    for frame in range(1, len(scores)):
        before = totals[frame - 1] - totals[frame - 1].max()
        from_below = np.maximum.accumulate(before + slope) - slope
        from_above = np.maximum.accumulate((before - slope)[::-1])[::-1] + slope
        totals[frame] += np.maximum(np.maximum(from_below, from_above), -_LEAP_COST)
    cost = np.minimum(np.abs(slope[:, None] - slope), _LEAP_COST)
    path = np.full(len(scores), totals[-1].argmax())
    for frame in range(len(scores) - 1, 0, -1):
        path[frame - 1] = (totals[frame - 1] - cost[path[frame]]).argmax()
    return path


# CREPE for a musician's own recording: over a wider range, more finely, and at less than half of the cost.
# The network names each note. Its partials' instantaneous frequencies then give the exact pitch in every frame, so the
# network can skip most frames of a steady note. A sound beyond its range is shown to it slowed down or sped up.


def track_refined(
    samples: np.ndarray,
    hop: int = 256,
    capacity: Capacity = "tiny",
    device: torch.device | str = "cpu",
    named_hz: np.ndarray | None = None,
) -> PitchCurve:
    """The pitch of 16 kHz audio, in 1 + samples // hop frames. The network runs on `device`.

    It skips each frame whose pitch `named_hz` gives to within a semitone. In the others, `named_hz` is NaN.
    """
    padded = np.pad(samples.astype(np.float32), _MARGIN)
    centres, sounding = _MARGIN + hop * np.arange(1 + len(samples) // hop), sounding_frames(samples, hop, _GATE_DB)
    salience, known = np.zeros((len(centres), len(_CENTS)), np.float32), np.zeros(len(centres), bool)
    wanted = np.union1d(np.arange(0, len(centres), max(WINDOW // hop, 1)), [len(centres) - 1])
    if named_hz is not None:
        known = np.isfinite(named_hz) & sounding
        away = (_CENTS - 1200 * np.log2(named_hz[known, None] / 10)) / _NAMED_CENTS
        salience[known] = np.exp(-np.minimum(away**2 / 2, 30))
    while len(wanted):
        for frames in _batches(wanted[sounding[wanted] & ~known[wanted]]):
            salience[frames] = _wide_salience(padded, centres[frames], capacity, torch.device(device))
        known[wanted] = True
        wanted = _between_changes(salience, np.flatnonzero(known))
    marks, skipped = np.flatnonzero(known), np.flatnonzero(~known)
    salience[skipped] = salience[marks[np.searchsorted((marks[:-1] + marks[1:]) / 2, skipped)]]
    hz, confidence = decode(salience, _CENTS)
    voiced = _voiced(hz, confidence * sounding)
    sizes = 2 ** np.ceil(np.log2(4 * SAMPLE_RATE / hz)).clip(8, 12).astype(int)  # four periods or more
    for size in np.unique(sizes[voiced]):
        for frames in _batches(np.flatnonzero(voiced & (sizes == size))):
            hz[frames] = _exact_hz(_frames(padded, centres[frames], size + 1), hz[frames])
    return PitchCurve(hz, voiced, hop / SAMPLE_RATE, confidence)


def _voiced(hz: np.ndarray, confidence: np.ndarray) -> np.ndarray:
    """The likely frames of each note that has a sure one. A wide leap starts a new note, which may be a rumble."""
    likely, leaps = confidence > VOICED_ABOVE, np.abs(np.diff(np.log2(hz))) > 0.5
    starts = np.r_[True, leaps | ~likely[:-1]]
    return likely & (np.maximum.reduceat(confidence, np.flatnonzero(starts)) > _SURE_ABOVE)[starts.cumsum() - 1]


def _between_changes(salience: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The frame half way between each two neighbours in `marks` that are neither one sure note nor both unpitched."""
    best, confidence = salience[marks].argmax(1), salience[marks].max(1)
    steady = (np.abs(np.diff(best)) <= _SAME_NOTE_BINS) & (np.minimum(confidence[:-1], confidence[1:]) > _SURE_ABOVE)
    unpitched = np.maximum(confidence[:-1], confidence[1:]) < VOICED_ABOVE
    return ((marks[:-1] + marks[1:]) // 2)[~steady & ~unpitched & (np.diff(marks) > 1)]


def _wide_salience(padded: np.ndarray, centres: np.ndarray, capacity: Capacity, device: torch.device) -> np.ndarray:
    """(frames, `_CENTS`), from each frame as it is, two octaves lower if it is very high, or one higher if very low."""

    def at(octaves: int, chosen: np.ndarray) -> np.ndarray:
        """The salience of the chosen frames as the network finds it once they are transposed up by `octaves`."""
        found = np.zeros((np.count_nonzero(chosen), len(_CENTS)), np.float32)
        if len(found):
            stretches = _frames(padded, centres[chosen], round(WINDOW * 2**octaves))
            moved = resample_poly(stretches, WINDOW, stretches.shape[1], axis=1)
            first = _OCTAVE * (1 - octaves)
            found[:, first : first + len(BIN_CENTS)] = salience_of(as_tensor(moved).to(device), capacity)
        return found

    power = np.abs(rfft(_frames(padded, centres, WINDOW) * np.hanning(WINDOW))) ** 2
    high = power[:, _HIGH_HZ * WINDOW // SAMPLE_RATE :].sum(1) > 0.85 * power[:, 2:].sum(1)
    salience = np.zeros((len(centres), len(_CENTS)), np.float32)
    salience[high], salience[~high] = at(-2, high), at(0, ~high)
    deep = power[:, : 4 * _LOW_HZ * WINDOW // SAMPLE_RATE].sum(1) > 0.5 * power.sum(1)
    low = (_CENTS[salience.argmax(1)] < 1200 * np.log2(_LOW_HZ / 10)) | (deep & (salience.max(1) < _SURE_ABOVE))
    other = at(1, low)
    salience[low] = np.where(other.max(1, keepdims=True) > salience[low].max(1, keepdims=True), other, salience[low])
    return salience


def _exact_hz(frames: np.ndarray, rough_hz: np.ndarray) -> np.ndarray:
    """The pitch from the phase that the first harmonics gain in one sample, unless that is a semitone away or more."""
    size = frames.shape[1] - 1
    window = np.hanning(size).astype(np.float32)
    now, later = rfft(frames[:, :-1] * window), rfft(frames[:, 1:] * window)
    hz = rough_hz
    for count in (2, _HARMONICS):  # the higher harmonics can be found only once the pitch is close
        numbers = np.arange(1, count + 1)
        bins = np.rint(hz[:, None] * numbers * size / SAMPLE_RATE).astype(int)
        gained = np.take_along_axis(later * now.conj(), bins.clip(max=size // 2), axis=1)
        found = np.angle(gained) * SAMPLE_RATE / (2 * np.pi) / numbers
        weights = np.abs(gained) * numbers * (bins < size // 2) * (np.abs(found / rough_hz[:, None] - 1) < 0.06)
        total = weights.sum(1)
        trusted = total > 0.25 * (np.abs(gained) * numbers).sum(1)
        hz = np.where(trusted, (weights * found).sum(1) / np.maximum(total, 1e-30), hz)
    return hz


def _frames(padded: np.ndarray, centres: np.ndarray, size: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(padded, size)[centres - size // 2]


def _batches(frames: np.ndarray) -> list[np.ndarray]:
    return [frames[first : first + _AT_ONCE] for first in range(0, len(frames), _AT_ONCE)]
