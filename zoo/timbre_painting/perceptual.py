"""The perceptual loss: the distance between two sounds' activations in CREPE's fifth layer."""

import torch
from torch import Tensor
from torch.nn.functional import l1_loss, pad

from timbrekit.pitch.crepe import WINDOW, feature_maps, standardised


def crepe_distance(output: Tensor, target: Tensor, hop: int, drawn: int | None = None) -> Tensor:
    """The L1 distance between the activations of two (batch, samples) at 16 kHz, in frames `hop` samples apart.

    It uses CREPE tiny, because torchcrepe lacks the paper's CREPE small. With `drawn`, it is an unbiased estimate from
    that many random frames.
    """
    made, wanted = (
        pad(audio, (0, max(WINDOW - audio.shape[-1], 0))).unfold(-1, WINDOW, hop).flatten(0, 1)
        for audio in (output, target)
    )
    if drawn is not None:
        chosen = torch.randperm(len(made), device=made.device)[:drawn]
        made, wanted = made[chosen], wanted[chosen]
    return l1_loss(_features(made), _features(wanted.detach()))


def _features(frames: Tensor) -> Tensor:
    return feature_maps(standardised(frames), "tiny", layers=5).float()
