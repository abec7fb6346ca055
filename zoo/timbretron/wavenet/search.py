"""From spectrograms to audio, block by block: plain sampling, or the paper's beam search."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from zoo.timbretron.spectrogram import HOP
from zoo.timbretron.wavenet.network import audio_of
from zoo.timbretron.wavenet.sampling import Sampler, Streams

BLOCK = 2048
_CONTEXT = 7 * BLOCK  # half of the CQT's longest filter, and a little more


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
