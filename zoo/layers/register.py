"""The pitches that a model trained on, and the octave that brings a tune among them."""

import torch
from torch import Tensor, nn

_WORTH_MOVING = 0.15  # the share of a tune that each octave of shift must bring into range


def hz_to_midi(f0_hz: Tensor) -> Tensor:
    return (69 + 12 * torch.log2(f0_hz.clamp_min(1e-3) / 440)).clamp(0, 127)


class Register(nn.Module):
    """Counts MIDI pitches in training. The counts are saved with the weights."""

    counts: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("counts", torch.zeros(128, dtype=torch.long))

    def observe(self, f0_hz: Tensor) -> None:
        pitches = hz_to_midi(f0_hz.float()).round().long().flatten()
        seen = torch.zeros_like(self.counts).index_add_(0, pitches, torch.ones_like(pitches))
        if torch.distributed.is_available() and torch.distributed.is_initialized():
            torch.distributed.all_reduce(seen)
        self.counts += seen

    def best_octave(self, voiced_hz: Tensor) -> int:
        """The shift that puts most of the tune inside the trained range. A tune that fits already stays where it is."""
        if not self.counts.any() or len(voiced_hz) == 0:
            return 0
        shares = (self.counts.cumsum(0) / self.counts.sum()).cpu()
        low, high = torch.searchsorted(shares, torch.tensor([0.005, 0.995])).tolist()
        pitches = hz_to_midi(voiced_hz).round()

        def merit(octave: int) -> float:
            inside = (low <= pitches + 12 * octave) & (pitches + 12 * octave <= high)
            return float(inside.float().mean()) - _WORTH_MOVING * abs(octave)

        return max(range(-4, 5), key=merit)
