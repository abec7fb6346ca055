"""From spectrograms to sound, block by block: plain sampling, or the paper's beam search."""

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
    """One run over a batch of clips. Places in it count in the order of generation.

    Args:
        sampler: Of the network.
        wanted: (clips, bins, frames) of conditioning, forward in time. The sound reaches to its last frame's middle.
        analyse: Makes the like of it from sound.
        reverse: Generate from the end to the start.
        seed: Of the draws. A clip's do not depend on the rest of the batch.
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
        """(clips, samples). Each beam draws two blocks; of the one nearest to `wanted`, the first block is kept."""
        clips, device = len(self.wanted), self.wanted.device
        streams, sound = self.sampler.start(clips), self.wanted.new_zeros(clips, self.samples)
        dice, owners = torch.Generator().manual_seed(self.seed), torch.arange(clips * beams, device=device) // beams
        for start in range(0, self.samples, BLOCK):
            streams = streams.select(owners)
            block = self._draw(streams, dice, beams)
            if beams > 1:
                ahead = self._draw(streams.select(torch.arange(len(owners), device=device)), dice, beams)
                before = sound[owners, max(start - _CONTEXT, 0) : start]
                errors = self._errors(before, torch.cat([block, ahead], dim=1), start)
                best = errors.view(clips, beams).argmin(1) + beams * torch.arange(clips, device=device)
                streams, block = streams.select(best), block[best]
            sound[:, start : start + BLOCK] = block
        return self._turned(sound)

    def _draw(self, streams: Streams, dice: torch.Generator, beams: int) -> Tensor:
        places = torch.arange(streams.drawn, min(streams.drawn + BLOCK, self.samples), device=self.wanted.device)
        if not len(places):
            return self.wanted.new_zeros(len(streams.inputs), 0)
        used, frame_of = nearest_frames(self.samples - 1 - places if self.reverse else places).unique(
            return_inverse=True
        )
        uniforms = torch.rand(beams, len(places), generator=dice).repeat(len(self.wanted), 1).to(places.device)
        return audio_of(self.sampler.draw(streams, self.wanted[..., used].mT, frame_of, uniforms))

    def _errors(self, before: Tensor, new: Tensor, start: int) -> Tensor:
        """Each stream's mean squared error over the frames of `new`. What was kept `before` is heard with it."""
        heard = self._turned(self.analyse(self._turned(torch.cat([before, new], dim=1))))
        frames = new.shape[1] // HOP
        wanted = self._turned(self.wanted)[..., start // HOP :][..., :frames]
        heard = heard[..., before.shape[1] // HOP :][..., :frames].unflatten(0, (len(wanted), -1))
        return (heard - wanted[:, None]).square().mean((2, 3))

    def _turned(self, series: Tensor) -> Tensor:
        """From time's order to generation's, or back."""
        return series.flip(-1) if self.reverse else series
