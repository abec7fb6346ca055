"""The sampler for the CPU, compiled by numba. One sample needs too little arithmetic to repay torch's call overhead."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from numba import njit
from torch import Tensor

from zoo.timbretron.wavenet.network import LEVELS, TAPS, Network
from zoo.timbretron.wavenet.sampling import Sampler, Streams

Linear = tuple[np.ndarray, np.ndarray]  # weights as (layers, inputs, outputs), and biases as (layers, outputs)
_FAST = {"contract", "reassoc", "arcp", "nsz"}  # all of fastmath but its assumption that every number is finite
_MOST_FOR_A_CORE = 2**17  # streams times the squared width


class CompiledSampler(Sampler):
    """A `Sampler` that runs on the CPU, wherever the network is. It copies the weights, so it misses later changes."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        parts = ([network.first], network.dilated, network.outgoing, [network.hidden], [network.last])
        self._weights = tuple(_stacked(layers) for layers in parts)
        self.device = torch.device("cpu")

    def _run(
        self,
        streams: Streams,
        conditioning: Tensor,
        frame_of: Tensor,
        uniforms: Tensor,
        levels: Tensor,
        logits: Tensor | None,
    ) -> None:
        given = (conditioning, frame_of, uniforms, torch.tensor(self.ring_starts))
        written = (streams.inputs, streams.rings, levels, torch.empty(0, 0, LEVELS) if logits is None else logits)
        arrays = [*(part.cpu().contiguous().numpy() for part in given), *(part.numpy() for part in written)]
        _draw(self._weights, streams.drawn, *arrays)


def sampler_for(network: Network, streams: int = 1) -> Sampler:
    """The faster sampler for `streams` at once. A GPU takes as long to launch a small layer as to run a large one."""
    is_small = streams * network.width**2 <= _MOST_FOR_A_CORE
    return (CompiledSampler if is_small or network.first.weight.is_cpu else Sampler)(network)


def _stacked(layers: Iterable[Any]) -> Linear:
    weights, biases = zip(*((layer.weight.T, layer.bias) for layer in layers), strict=True)
    return torch.stack(weights).contiguous().numpy(force=True), torch.stack(biases).numpy(force=True)


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def _draw(
    weights: tuple[Linear, ...],
    drawn: int,
    conditioning: np.ndarray,
    frame_of: np.ndarray,
    uniforms: np.ndarray,
    ring_starts: np.ndarray,
    inputs: np.ndarray,
    rings: np.ndarray,
    levels: np.ndarray,
    logits: np.ndarray,
) -> None:
    first, dilated, outgoing, hidden, last = weights
    count, _, width = rings.shape
    maps, skips = np.empty((count, width), np.float32), np.empty((count, width), np.float32)
    taps, wide, narrow = (
        np.empty(TAPS * width, np.float32),
        np.empty(2 * width, np.float32),
        np.empty(width, np.float32),
    )
    scores = np.empty(LEVELS, np.float32)
    for step in range(len(frame_of)):
        for stream in range(count):
            _apply(first[0][0], first[1][0], inputs[stream], maps[stream])
        skips[:] = 0
        # The streams go innermost, so that a layer's weights are fetched once for all of them.
        for layer in range(len(ring_starts) - 1):
            start, size = ring_starts[layer], ring_starts[layer + 1] - ring_starts[layer]
            oldest, middle = start + (drawn + step) % size, start + (drawn + step + size // 2) % size
            for stream in range(count):
                for at in range(width):
                    taps[at], taps[width + at] = rings[stream, oldest, at], rings[stream, middle, at]
                    taps[2 * width + at] = rings[stream, oldest, at] = maps[stream, at]
                _apply(dilated[0][layer], dilated[1][layer], taps, wide)
                _gate(wide, conditioning[stream * len(conditioning) // count, frame_of[step], layer], narrow)
                _apply(outgoing[0][layer], outgoing[1][layer], narrow, wide)
                for at in range(width):
                    maps[stream, at] += wide[at]
                    skips[stream, at] += wide[width + at]
        for stream in range(count):
            _apply(hidden[0][0], hidden[1][0], _rectified(skips[stream]), narrow)
            _apply(last[0][0], last[1][0], _rectified(narrow), scores)
            if len(logits):
                logits[stream, step] = scores
            levels[stream, step] = _choose(scores, uniforms[stream, step])
            for at in range(TAPS - 1):
                inputs[stream, at] = inputs[stream, at + 1]
            inputs[stream, -1] = levels[stream, step] * (2 / (LEVELS - 1)) - 1


@njit(cache=True, fastmath=_FAST, inline="always")
def _apply(weights: np.ndarray, bias: np.ndarray, given: np.ndarray, out: np.ndarray) -> None:
    """A linear layer that takes four inputs at a time, which saves three of every four passes over `out`."""
    for at in range(len(out)):
        out[at] = bias[at]
    whole = len(given) // 4 * 4
    for row in range(0, whole, 4):
        a, b, c, d = given[row], given[row + 1], given[row + 2], given[row + 3]
        for at in range(len(out)):
            out[at] += (
                a * weights[row, at] + b * weights[row + 1, at] + c * weights[row + 2, at] + d * weights[row + 3, at]
            )
    for row in range(whole, len(given)):
        for at in range(len(out)):
            out[at] += given[row] * weights[row, at]


@njit(cache=True, fastmath=_FAST, inline="always")
def _gate(values: np.ndarray, added: np.ndarray, out: np.ndarray) -> None:
    one, width = np.float32(1), len(out)
    for at in range(width):
        signal, opening = values[at] + added[at], values[width + at] + added[width + at]
        out[at] = (one - (one + one) / (one + _exp(signal + signal))) / (one + _exp(-opening))


@njit(cache=True, fastmath=_FAST, inline="always")
def _exp(value: np.float32) -> np.float32:
    """exp to about five digits, for values cut to 30 either way. Unlike libm's, it can be vectorised."""
    small, one = min(max(value, np.float32(-30)), np.float32(30)) * np.float32(1 / 64), np.float32(1)
    power = one
    for term in range(7, 0, -1):
        power = one + power * small * np.float32(1 / term)
    for _ in range(6):
        power *= power
    return power


@njit(cache=True, inline="always")
def _rectified(values: np.ndarray) -> np.ndarray:
    for at in range(len(values)):
        values[at] = max(values[at], np.float32(0))
    return values


@njit(cache=True, inline="always")
def _choose(scores: np.ndarray, uniform: float) -> int:
    top, total = scores.max(), np.float32(0)
    for level in range(LEVELS):
        scores[level] = _exp(scores[level] - top)
    for level in range(LEVELS):
        total += scores[level]
        scores[level] = total
    return min(int(np.searchsorted(scores, uniform * total, "right")), LEVELS - 1)
