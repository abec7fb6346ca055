"""The piano-roll decoder: the pitch code says which keys sound, and the timbre code which instruments play them."""

import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from zoo.bases.disentangling.keyed.encoders import PITCH_SIZE, TIMBRE_SIZE
from zoo.bases.disentangling.keyed.notes import PLACE_SIZE, along_notes, likeliest, place_among
from zoo.layers.dense import dense

_SUREST = 6.0
_ROUNDS_IN_TRAINING, _ROUNDS = 2, 24


class RollDecoder(nn.Module):
    """Assigns notes to instruments, from each note's affinities and each instrument's fraction of all the notes.

    The fractions come from the timbre code, and Sinkhorn iterations scale the affinities to match them. So a timbre
    code from another clip overrules any instrument information left in the notes, though training never pairs clips.
    """

    def __init__(self, instruments: int, width: int, skip_size: int) -> None:
        super().__init__()
        self.instruments = instruments
        self.correction = dense(TIMBRE_SIZE + instruments, width, width, instruments)
        self.from_timbre = dense(TIMBRE_SIZE, width, 2 * width)
        self.from_note = nn.Linear(PITCH_SIZE + PLACE_SIZE + skip_size, width)
        self.liking = nn.Sequential(nn.SiLU(), dense(width, width, instruments))

    def shares(self, timbre: Tensor) -> Tensor:
        """The log of each instrument's fraction of the notes, (batch, instruments), with a trained correction."""
        counts = timbre[:, : self.instruments].mean((2, 3)) + 1e-4
        counted = (counts / counts.sum(1, keepdim=True)).log()
        correction = self.correction(torch.cat([summary_of(timbre), counted / 2 + 1], dim=1))
        return (counted + correction.float()).log_softmax(-1)

    def forward(self, timbre: Tensor, pitch: Tensor, *skips: Tensor) -> Tensor:
        summary, (keys, presence) = summary_of(timbre), likeliest(pitch[..., 0])
        at_notes = pitch.take_along_dim(keys[..., None], dim=2) / 4
        scale, shift = self.from_timbre(summary)[:, None, None].chunk(2, dim=-1)
        hidden = self.from_note(
            torch.cat([at_notes, place_among(keys, presence), *(skip / 3 for skip in skips)], dim=-1)
        )
        affinity = along_notes(
            _SUREST * (self.liking(hidden * (1 + scale) + shift).float() / _SUREST).tanh(), keys, presence
        )
        log_fractions = self.shares(timbre)[:, None, None]
        offsets = log_fractions
        weights = (presence / presence.sum((1, 2), keepdim=True).clamp_min(1e-6))[..., None]
        for _ in range(_ROUNDS_IN_TRAINING if self.training else _ROUNDS):
            taken = (weights * (affinity + offsets).softmax(-1)).sum((1, 2), keepdim=True)
            offsets = offsets + log_fractions - (taken + 1e-12).log()
        chosen = self._choice(offsets).expand(*pitch.shape[:3], -1)
        chosen = chosen.scatter(2, keys[..., None].expand_as(affinity), self._choice(affinity + offsets))
        logs = (logsigmoid(pitch[..., :1]) + chosen).clamp_max(-1e-4)
        return (logs - (-logs.expm1()).log()).permute(0, 3, 2, 1)

    def _choice(self, scores: Tensor) -> Tensor:
        """Log probabilities. At inference a note goes whole to its likeliest instrument: a split could silence it."""
        return scores.log_softmax(-1) if self.training else 8 * (scores - scores.amax(-1, keepdim=True))


def summary_of(timbre: Tensor) -> Tensor:
    """The timbre code's mean over time, (batch, TIMBRE_SIZE), at a fixed norm so that rests do not dilute it."""
    return nn.functional.normalize(timbre.mean((2, 3)), eps=1e-3) * TIMBRE_SIZE**0.5
