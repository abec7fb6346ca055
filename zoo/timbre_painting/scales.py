"""The four sample rates, and moving sound and curves between them. Scale 0 is the coarsest."""

import torch
from torch import Tensor

from timbrekit.spectra.torchaudio_import import torchaudio
from zoo.layers.precision import full_precision

RATES = (2000, 4000, 8000, 16_000)
TOP = len(RATES) - 1
FRAME = 32  # samples between conditioning frames, at every scale
BLOCK = FRAME * RATES[-1] // RATES[0]  # sound is made in whole multiples of this many samples at 16 kHz


def rescale(audio: Tensor, scale: int, to: int, sharp: bool) -> Tensor:
    """An octave at a time. `sharp` gives up the top tenth of the band, so that no partial there gets a mirror image."""
    width, rolloff = (32, 0.92) if sharp else (6, 0.99)
    with full_precision():
        for _ in range(abs(to - scale)):
            audio = torchaudio.functional.resample(audio.float(), *((1, 2) if to > scale else (2, 1)), width, rolloff)
    return audio


def read_curve(curve: Tensor, hop: int, places: Tensor) -> Tensor:
    """(batch, frames) with frame `i` at sample `i * hop`, read between its frames at the samples `places`."""
    frames = (places / hop).clamp_max(curve.shape[-1] - 1)
    before = frames.long()
    return torch.lerp(curve[:, before], curve[:, (before + 1).clamp_max(curve.shape[-1] - 1)], frames.frac())


def sample_places(samples: int, scale: int, device: torch.device) -> Tensor:
    """Where a scale's samples lie, among `samples` at 16 kHz."""
    return torch.arange(0, samples, RATES[-1] // RATES[scale], device=device)


def frame_places(samples: int, scale: int, device: torch.device) -> Tensor:
    """Where the middles of its conditioning frames lie."""
    return sample_places(samples, scale, device)[FRAME // 2 :: FRAME]


def whole_blocks(samples: int) -> int:
    return -(-samples // BLOCK) * BLOCK
