"""The roll's decoder: the pitches say which keys sound, and the timbre code who shares them."""

import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from zoo.bases.disentangling.keyed.encoders import PITCH_SIZE, TIMBRE_SIZE
from zoo.bases.disentangling.keyed.notes import PLACE_SIZE, along_notes, likeliest, place_among
from zoo.layers.dense import dense

_SUREST = 6.0
_ROUNDS_IN_TRAINING, _ROUNDS = 2, 24


class RollDecoder(nn.Module):
    """Each note has a liking for each instrument, and the timbre code gives each instrument a share of all the notes.

    The two are reconciled by Sinkhorn's scaling. So a timbre code from another clip overrules whatever the notes still
    say of their own instruments, though training never pairs two clips.
    """

    def __init__(self, instruments: int, width: int, skip_size: int) -> None:
        super().__init__()
        self.instruments = instruments
        self.correction = dense(TIMBRE_SIZE + instruments, width, width, instruments)
        self.from_timbre = dense(TIMBRE_SIZE, width, 2 * width)
        self.from_note = nn.Linear(PITCH_SIZE + PLACE_SIZE + skip_size, width)
        self.liking = nn.Sequential(nn.SiLU(), dense(width, width, instruments))

    def shares(self, timbre: Tensor) -> Tensor:
        """(batch, instruments) of logarithms: the code's own count, corrected for its usual mistakes."""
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
        liking = along_notes(
            _SUREST * (self.liking(hidden * (1 + scale) + shift).float() / _SUREST).tanh(), keys, presence
        )
        shares = self.shares(timbre)[:, None, None]
        offsets = shares
        weights = (presence / presence.sum((1, 2), keepdim=True).clamp_min(1e-6))[..., None]
        for _ in range(_ROUNDS_IN_TRAINING if self.training else _ROUNDS):
            taken = (weights * (liking + offsets).softmax(-1)).sum((1, 2), keepdim=True)
            offsets = offsets + shares - (taken + 1e-12).log()
        chosen = self._choice(offsets).expand(*pitch.shape[:3], -1)
        chosen = chosen.scatter(2, keys[..., None].expand_as(liking), self._choice(liking + offsets))
        logs = (logsigmoid(pitch[..., :1]) + chosen).clamp_max(-1e-4)
        return (logs - (-logs.expm1()).log()).permute(0, 3, 2, 1)

    def _choice(self, scores: Tensor) -> Tensor:
        """Logarithms of chances. In use a note goes whole to its likeliest instrument, lest a doubt silence it."""
        return scores.log_softmax(-1) if self.training else 8 * (scores - scores.amax(-1, keepdim=True))


def summary_of(timbre: Tensor) -> Tensor:
    """(batch, TIMBRE_SIZE): the mean over time, at one length so that rests do not dilute it."""
    return nn.functional.normalize(timbre.mean((2, 3)), eps=1e-3) * TIMBRE_SIZE**0.5
