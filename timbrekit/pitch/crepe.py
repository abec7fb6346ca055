"""CREPE (Kim et al., 2018), the pitch tracker of the methods. The metrics use another, so that none is favoured.

The network and its weights are torchcrepe's. The decoding is ours, because torchcrepe's adds random dither.
"""

from functools import cache
from importlib.resources import files
from typing import Literal

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import conv2d, max_pool2d, pad

import timbrekit.spectra.torchaudio_import  # noqa: F401  (torchcrepe imports torchaudio)
from timbrekit.level import sounding_frames
from timbrekit.pitch.curve import SAMPLE_RATE, PitchCurve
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
