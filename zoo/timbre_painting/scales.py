"""The four sample rates, and resampling of audio and curves between them. Scale 0 is the coarsest."""

import torch
from torch import Tensor

from timbrekit.spectra.precision import full_precision
from timbrekit.spectra.torchaudio_import import torchaudio

RATES = (2000, 4000, 8000, 16_000)
TOP = len(RATES) - 1
FRAME = 32  # samples between conditioning frames, at every scale
BLOCK = FRAME * RATES[-1] // RATES[0]  # audio is generated in whole multiples of this many samples at 16 kHz


def rescale(audio: Tensor, scale: int, to: int, sharp: bool) -> Tensor:
    """Resample `audio` from `scale` to the scale `to`, an octave at a time.

    `sharp` gives up the top tenth of the band, so that no partial there gets a mirror image.
    """
    width, rolloff = (32, 0.92) if sharp else (6, 0.99)
    with full_precision():
        for _ in range(abs(to - scale)):
            audio = torchaudio.functional.resample(audio.float(), *((1, 2) if to > scale else (2, 1)), width, rolloff)
    return audio


def band_limited(audio: Tensor, scale: int) -> Tensor:
    """Audio at 16 kHz, resampled to `scale` in one step by the filter that the authors' data had: `kaiser_best`."""
    with full_precision():
        return torchaudio.functional.resample(
            audio.float(), RATES[TOP], RATES[scale], 64, 0.9475937, "sinc_interp_kaiser", 14.769656
        )


def read_curve(curve: Tensor, hop: int, places: Tensor) -> Tensor:
    """Interpolate (batch, frames), whose frame `i` is at sample `i * hop`, at the sample positions `places`."""
    frames = (places / hop).clamp_max(curve.shape[-1] - 1)
    before = frames.long()
    return torch.lerp(curve[:, before], curve[:, (before + 1).clamp_max(curve.shape[-1] - 1)], frames.frac())


def sample_places(samples: int, scale: int, device: torch.device) -> Tensor:
    """The positions of a scale's samples in a clip of `samples`, counted in samples at 16 kHz."""
    return torch.arange(0, samples, RATES[-1] // RATES[scale], device=device)


def frame_places(samples: int, scale: int, device: torch.device) -> Tensor:
    """The positions of the centres of a scale's conditioning frames, counted in samples at 16 kHz."""
    return sample_places(samples, scale, device)[FRAME // 2 :: FRAME]


def whole_blocks(samples: int) -> int:
    return -(-samples // BLOCK) * BLOCK
