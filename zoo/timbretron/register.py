"""Where a clip's notes lie, and moving its CQT by octaves."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from timbrekit.cqt import CQT
from timbrekit.pitch.salience import hz_of_step, salience
from timbrekit.spectra import as_tensor, stft
from timbrekit.spectra.precision import full_precision
from zoo.timbretron.spectrogram import SAMPLE_RATE

_WINDOW = 2048
_SOUNDING = 0.2  # of the loudest frame's amplitude


@torch.no_grad()
def salient_hz(audio: Tensor) -> Tensor:
    """The most salient pitch, in Hz, of each frame of (clips, samples) that is not a rest."""
    frames = stft(audio, _WINDOW, _WINDOW // 2).abs().mT.flatten(0, 1)
    levels = frames.norm(dim=-1)
    with full_precision():
        return hz_of_step(salience(frames, SAMPLE_RATE).argmax(-1))[levels > _SOUNDING * levels.max()]


def transposed(magnitudes: Tensor, cqt: CQT, octave: int) -> Tensor:
    """CQT magnitudes, (clips, bins, frames), moved up by `octave` octaves. Each partial keeps its amplitude."""
    gains, shift = as_tensor(cqt.lengths**0.5).to(magnitudes.device)[:, None], octave * cqt.per_octave
    return pad(magnitudes / gains, (0, 0, shift, -shift)) * gains
