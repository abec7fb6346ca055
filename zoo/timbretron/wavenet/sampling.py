"""Autoregressive sampling for many streams at once, with each layer's past inputs cached."""

from dataclasses import dataclass
from itertools import accumulate

import torch
from torch import Tensor

from zoo.timbretron.wavenet.network import LEVELS, TAPS, Network, as_input, gate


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
