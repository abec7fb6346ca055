"""From spectrograms to audio: the cached samplers, in torch and compiled, and the paper's beam search."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
import torch
from numba import njit
from torch import Tensor

from zoo.timbretron.spectrogram import HOP
from zoo.timbretron.wavenet.network import LEVELS, TAPS, Network, as_input, audio_of, gate

BLOCK = 2048
_CONTEXT = 7 * BLOCK  # half of the CQT's longest filter, and a little more
Linear = tuple[np.ndarray, np.ndarray]  # weights as (layers, inputs, outputs), and biases as (layers, outputs)
_FAST = {"contract", "reassoc", "arcp", "nsz"}  # all of fastmath but its assumption that every number is finite
_MOST_FOR_A_CORE = 2**17  # streams times the squared width


# Autoregressive sampling for many streams at once, with each layer's past inputs cached.


@dataclass
class Streams:
    """The network's cached state for each stream, which is one waveform being generated.

    Args:
        inputs: The most recent samples, oldest first, shaped (streams, TAPS).
        rings: Each layer's past inputs, in a ring buffer of twice its dilation. The layers' buffers are concatenated,
            shaped (streams, slots, width).
        drawn: Number of samples generated so far in each stream.
    """

    inputs: Tensor
    rings: Tensor
    drawn: int = 0

    def select(self, streams: Tensor) -> "Streams":
        """A copy of the streams at the indices `streams`, which may repeat."""
        streams = streams.to(self.inputs.device)
        return Streams(self.inputs[streams], self.rings[streams], self.drawn)


class Sampler:
    """The autoregressive sampler in plain torch, which runs on any device."""

    def __init__(self, network: Network) -> None:
        self.network, self.device = network, network.first.weight.device
        self.ring_starts = [0, *accumulate((TAPS - 1) * dilation for dilation in network.dilations)]

    def start(self, streams: int) -> Streams:
        rings = torch.zeros(streams, self.ring_starts[-1], self.network.width, device=self.device)
        return Streams(rings.new_zeros(streams, TAPS), rings)

    @torch.no_grad()
    def draw(
        self, streams: Streams, frames: Tensor, frame_of: Tensor, uniforms: Tensor, logits: Tensor | None = None
    ) -> Tensor:
        """Sample the next mu-law levels, shaped (streams, samples), and advance `streams` in place.

        Args:
            streams: The cached state, first made by `start`.
            frames: Conditioning spectrograms, shaped (clips, frames, bins). With fewer clips than streams, each clip
                conditions an equal group of consecutive streams.
            frame_of: Index of the frame that conditions each sample, shaped (samples,).
            uniforms: Uniform random numbers from 0 to 1, shaped (streams, samples). Each picks its sample's level from
                the cumulative distribution.
            logits: A tensor shaped (streams, samples, LEVELS) on the sampler's `device`, to fill with the logits.
        """
        levels = torch.empty_like(uniforms, dtype=torch.long, device=self.device)
        self._run(streams, self.network.condition(frames).float(), frame_of, uniforms, levels, logits)
        streams.drawn += uniforms.shape[1]
        return levels.to(uniforms.device)

    def _run(
        self,
        streams: Streams,
        conditioning: Tensor,
        frame_of: Tensor,
        uniforms: Tensor,
        levels: Tensor,
        logits: Tensor | None,
    ) -> None:
        network, rings = self.network, streams.rings
        conditioning = conditioning.repeat_interleave(len(uniforms) // len(conditioning), dim=0)
        layers = list(zip(self.ring_starts, network.dilations, network.dilated, network.outgoing, strict=False))
        running_sum = uniforms.new_ones(LEVELS, LEVELS).triu()  # CUDA's own cumulative sum is not deterministic
        for step, frame in enumerate(frame_of.tolist()):
            now, maps = streams.drawn + step, network.first(streams.inputs)
            skips = torch.zeros_like(maps)
            for (start, dilation, dilated, outgoing), added in zip(
                layers, conditioning[:, frame].unbind(1), strict=True
            ):
                oldest, middle = (rings[:, start + (now + lag) % (2 * dilation)] for lag in (0, dilation))
                onward, skip = outgoing(gate(dilated(torch.cat([oldest, middle, maps], dim=1)) + added)).chunk(2, dim=1)
                oldest.copy_(maps)
                maps, skips = maps + onward, skips + skip
            scores = network.head(skips)
            if logits is not None:
                logits[:, step] = scores
            below = scores.softmax(1) @ running_sum <= uniforms[:, step, None]
            levels[:, step] = below.sum(1).clamp_max(LEVELS - 1)
            streams.inputs = torch.cat([streams.inputs[:, 1:], as_input(levels[:, step, None])], dim=1)


# From spectrograms to audio, block by block: plain sampling, or the paper's beam search.


def nearest_frames(samples: Tensor) -> Tensor:
    return (samples + HOP // 2) // HOP


@dataclass(frozen=True)
class Search:
    """The generation of one batch of clips. Sample positions count in the order of generation.

    Args:
        sampler: The WaveNet's autoregressive sampler.
        wanted: The target spectrogram, which is also the conditioning, shaped (clips, bins, frames) and forward in
            time. The audio ends at the centre of its last frame.
        analyse: Function that computes a spectrogram comparable to `wanted` from audio.
        reverse: Generate backwards in time, from the end to the start.
        seed: Seed of the random draws. A clip's draws do not depend on the rest of the batch.
    """

    sampler: Sampler
    wanted: Tensor
    analyse: Callable[[Tensor], Tensor]
    reverse: bool
    seed: int

    @property
    def samples(self) -> int:
        return (self.wanted.shape[-1] - 1) * HOP

    def run(self, beams: int) -> Tensor:
        """Generate (clips, samples). Each beam draws two blocks, and the beam nearest to `wanted` keeps its first."""
        clips, device = len(self.wanted), self.wanted.device
        streams, sound = self.sampler.start(clips), self.wanted.new_zeros(clips, self.samples)
        rng, owners = torch.Generator().manual_seed(self.seed), torch.arange(clips * beams, device=device) // beams
        for start in range(0, self.samples, BLOCK):
            streams = streams.select(owners)
            block = self._draw(streams, rng, beams)
            if beams > 1:
                ahead = self._draw(streams.select(torch.arange(len(owners), device=device)), rng, beams)
                before = sound[owners, max(start - _CONTEXT, 0) : start]
                errors = self._errors(before, torch.cat([block, ahead], dim=1), start)
                best = errors.view(clips, beams).argmin(1) + beams * torch.arange(clips, device=device)
                streams, block = streams.select(best), block[best]
            sound[:, start : start + BLOCK] = block
        return self._turned(sound)

    def _draw(self, streams: Streams, rng: torch.Generator, beams: int) -> Tensor:
        positions = torch.arange(streams.drawn, min(streams.drawn + BLOCK, self.samples), device=self.wanted.device)
        if not len(positions):
            return self.wanted.new_zeros(len(streams.inputs), 0)
        used, frame_of = nearest_frames(self.samples - 1 - positions if self.reverse else positions).unique(
            return_inverse=True
        )
        uniforms = torch.rand(beams, len(positions), generator=rng).repeat(len(self.wanted), 1).to(positions.device)
        return audio_of(self.sampler.draw(streams, self.wanted[..., used].mT, frame_of, uniforms))

    def _errors(self, before: Tensor, new: Tensor, start: int) -> Tensor:
        """Each stream's mean squared spectrogram error over `new`, analysed with the audio `before` it as context."""
        generated = self._turned(self.analyse(self._turned(torch.cat([before, new], dim=1))))
        frames = new.shape[1] // HOP
        target = self._turned(self.wanted)[..., start // HOP :][..., :frames]
        generated = generated[..., before.shape[1] // HOP :][..., :frames].unflatten(0, (len(target), -1))
        return (generated - target[:, None]).square().mean((2, 3))

    def _turned(self, series: Tensor) -> Tensor:
        """Convert from time order to generation order, or back."""
        return series.flip(-1) if self.reverse else series


# The sampler for the CPU, compiled by numba. One sample needs too little arithmetic to repay torch's call overhead.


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
    return torch.stack(weights).detach().cpu().contiguous().numpy(), torch.stack(biases).detach().cpu().numpy()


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
