"""The perceptual loss: how differently CREPE's fifth layer hears two sounds."""

import torch
from torch import Tensor
from torch.nn.functional import l1_loss, pad

from timbrekit.pitch.crepe import WINDOW, feature_maps, standardised


def crepe_distance(output: Tensor, target: Tensor, hop: int) -> Tensor:
    """For (batch, samples) at 16 kHz, in frames `hop` apart. torchcrepe lacks the paper's small; this is tiny."""

    def features(audio: Tensor) -> Tensor:
        frames = pad(audio, (0, max(WINDOW - audio.shape[-1], 0))).unfold(-1, WINDOW, hop).flatten(0, 1)
        return feature_maps(standardised(frames), "tiny", layers=5).float()

    with torch.no_grad():
        wanted = features(target)
    return l1_loss(features(output), wanted)
