"""The perceptual loss: the distance between two sounds' activations in CREPE's fifth layer."""

import torch
from torch import Tensor
from torch.nn.functional import l1_loss, pad

from timbrekit.pitch.crepe import WINDOW, feature_maps, standardised


def crepe_distance(output: Tensor, target: Tensor, hop: int) -> Tensor:
    """The L1 distance between the activations of two (batch, samples) at 16 kHz, in frames `hop` samples apart.

    It uses CREPE tiny, because torchcrepe lacks the paper's CREPE small.
    """

    def features(audio: Tensor) -> Tensor:
        frames = pad(audio, (0, max(WINDOW - audio.shape[-1], 0))).unfold(-1, WINDOW, hop).flatten(0, 1)
        return feature_maps(standardised(frames), "tiny", layers=5).float()

    with torch.no_grad():
        target_features = features(target)
    return l1_loss(features(output), target_features)
