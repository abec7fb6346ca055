"""A frame's likeliest keys, called its notes. `keys` and `presence` are (batch, frames, VOICES)."""

import torch
from torch import Tensor

from zoo.bases.disentangling.keyed.stack import height

VOICES, PLACE_SIZE = 6, 7
_REACH = 8  # frames before and after, over which `along_notes` averages


def likeliest(logits: Tensor) -> tuple[Tensor, Tensor]:
    """Each frame's `VOICES` likeliest keys, and the confidence from 0 to 1 that each sounds. No gradient passes."""
    values, keys = logits.detach().topk(VOICES)
    return keys, (2 * values).sigmoid()


def place_among(keys: Tensor, presence: Tensor) -> Tensor:
    """`PLACE_SIZE` features of each note's pitch relative to the other notes of its frame and of its clip."""
    above = ((keys[..., None, :] > keys[..., None]) * presence[..., None, :]).sum(-1)
    below = ((keys[..., None, :] < keys[..., None]) * presence[..., None, :]).sum(-1)
    frame, clip = (
        (keys * presence).sum(axes, keepdim=True) / (presence.sum(axes, keepdim=True) + 1e-3) for axes in (2, (1, 2))
    )
    usual = presence.sum(2, keepdim=True).mean(1, keepdim=True).expand_as(presence)
    features = [above - 1, below - 1, (keys - frame) / 8, (keys - clip) / 8, presence, usual - 2]
    return torch.cat([torch.stack(features, dim=-1), height(keys)], dim=-1)


def along_notes(values: Tensor, keys: Tensor, presence: Tensor) -> Tensor:
    """Each note's values, averaged over the nearby frames in which its key sounds."""
    frames = torch.arange(keys.shape[1], device=keys.device)
    nearby = (frames[:, None] + torch.arange(-_REACH, _REACH + 1, 2, device=keys.device)).clamp(0, len(frames) - 1)

    def around(series: Tensor) -> Tensor:
        return series.index_select(1, nearby.flatten()).view(*keys.shape[:2], -1, *series.shape[3:])

    weights = (keys[..., None] == around(keys)[:, :, None]) * (around(presence)[:, :, None] + 1e-3)
    return (weights @ around(values)).float() / weights.sum(-1, keepdim=True)
