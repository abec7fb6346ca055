"""The trained note tracker: for each key and frame, whether a note sounds and whether one starts."""

from functools import lru_cache

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, binary_cross_entropy_with_logits, linear, pad, silu

from timbrekit.hashing import digest
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.spectra import power_spectrogram
from timbrekit.spectra.precision import full_precision
from timbrekit.symbolic.notes import LOWEST_KEY
from zoo.graft.notes import FRAME_RATE

KEYS = range(28, 101)
HOP = SAMPLE_RATE // FRAME_RATE
_LONG, _SHORT = 2048, 768  # windows: the first parts the partials of a chord, and the second places its onset
# Multiples of a key's frequency: its harmonics, then the partials of lower notes of which it might be a harmonic.
_MULTIPLES = (*range(1, 13), 1 / 2, 3 / 2, 5 / 2, 1 / 3, 2 / 3, 4 / 3)
_RISES = 8  # harmonics whose change of level is read from the short window
_FEATURES = 2 * len(_MULTIPLES) + 2 * _RISES + 4
_KIN = (-28, -24, -19, -12, -7, -1, 1, 12, 19)  # intervals, in semitones, to the keys that share a key's partials
_REACH = max(map(abs, _KIN))
_STEPS = 6  # to a semitone, on the grid of frequencies
_BELOW, _ABOVE = 20, 44  # semitones by which that grid passes the keys
_FLOOR = 2e-5  # an amplitude about 75 dB under a note at the working level
_ONSET_WEIGHT = 3.0


class NoteTracker(nn.Module):
    """Reads each key's harmonics, then convolves along time and between related keys. All keys share its weights.

    It works on every other frame, and answers for two at a time.
    """

    trained: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Sequential(nn.Linear(_FEATURES, 2 * width), nn.SiLU(), nn.Linear(2 * width, width))
        self.blocks = nn.Sequential(
            *(_AlongTime(width, 1), _AcrossKeys(width), _AlongTime(width, 2), _AlongTime(width, 5)),
            *(_AcrossKeys(width), _AlongTime(width, 11), _AlongTime(width, 1)),
        )
        self.last = nn.Linear(width, 4)
        nn.init.constant_(self.last.bias, -4.0)
        self.register_buffer("trained", torch.tensor(False))

    def forward(self, audio: Tensor, tuning: float = 0.0) -> Tensor:
        """Logits of sounding and of starting, (2, batch, frames, keys), for 16 kHz audio `tuning` semitones sharp."""
        hidden = self.blocks(self.first(_features(audio, round(tuning * _STEPS))))
        pairs = self.last(silu(hidden)).float().unflatten(-1, (2, 2))
        return pairs.permute(3, 0, 1, 4, 2).flatten(2, 3)[:, :, : 1 + audio.shape[-1] // HOP]

    def identity(self) -> str:
        """A digest of the weights, for a cache of what they find."""
        return digest(nn.utils.parameters_to_vector(self.parameters()).detach().cpu().numpy())

    def losses(self, audio: Tensor, roll: Tensor) -> dict[str, Tensor]:
        """Cross-entropies for each frame, against a piano roll shaped (batch, instruments, 88, frames)."""
        played = roll[:, :, KEYS.start - LOWEST_KEY : KEYS.stop - LOWEST_KEY]
        starts = pad(played.diff().amax(1).clamp_min(0), (1, 0))
        near = pad(starts, (2, 2)).unfold(-1, 5, 1) * starts.new_tensor([0.3, 0.8, 1, 0.8, 0.3])
        sounding, starting = self(audio)
        weight = audio.new_tensor(_ONSET_WEIGHT)
        return {
            "sounding": len(KEYS) * binary_cross_entropy_with_logits(sounding, played.amax(1).mT),
            "starting": len(KEYS) * binary_cross_entropy_with_logits(starting, near.amax(-1).mT, pos_weight=weight),
        }


class _AlongTime(nn.Module):
    """A residual convolution over three frames that lie `spacing` apart."""

    def __init__(self, width: int, spacing: int) -> None:
        super().__init__()
        self.layer = nn.Conv2d(width, width, (3, 1), padding=(spacing, 0), dilation=(spacing, 1))

    def forward(self, hidden: Tensor) -> Tensor:
        return hidden + self.layer(silu(hidden).permute(0, 3, 1, 2)).permute(0, 2, 3, 1)


class _AcrossKeys(nn.Module):
    """Each key gets a short message from each of its kin, and one from the whole frame."""

    def __init__(self, width: int) -> None:
        super().__init__()
        size = max(width // 5, 1)
        self.message, self.from_frame = nn.Linear(width, size), nn.Linear(width, width)
        self.from_kin = nn.Linear(len(_KIN) * size, width, bias=False)

    def forward(self, hidden: Tensor) -> Tensor:
        active = silu(hidden)
        messages = pad(self.message(active), (0, 0, _REACH, _REACH))
        related = torch.cat([messages.narrow(2, _REACH + interval, len(KEYS)) for interval in _KIN], dim=-1)
        by_interval = self.from_kin.weight.unflatten(1, (-1, len(_KIN))).mT.flatten(1)
        return hidden + linear(related, by_interval) + self.from_frame(4 * active.mean(2, keepdim=True))


@torch.no_grad()
@full_precision()
def _features(audio: Tensor, sharp: int) -> Tensor:
    """(batch, pairs of frames, keys, `_FEATURES`), for audio that is `sharp` steps of the grid above A = 440 Hz."""
    audio = pad(audio, (0, HOP + _LONG // 2))
    pairs = (1 + (audio.shape[-1] - HOP - _LONG // 2) // HOP + 1) // 2
    long, short = (
        power_spectrogram(audio, size, hop).mT[:, :frames] * (4 / size) ** 2 + _FLOOR**2
        for size, hop, frames in ((_LONG, 2 * HOP, pairs), (_SHORT, HOP, 2 * pairs))
    )
    around = avg_pool1d(long.log(), 15, 1, 7, count_include_pad=False).exp()
    level, band, quick = (_on_grid(power) for power in (long, around, short))
    rise = 4 * (quick - torch.cat([quick[:, :1], quick[:, :1], quick[:, :-2]], dim=1))
    rise = (rise + (rise * rise + 1).sqrt()).log()  # torch's own asinh is five times slower
    loudest = level.amax(-1, keepdim=True)
    places = _places(audio.device) + sharp

    def read(values: Tensor, count: int) -> Tensor:
        return values.index_select(2, places[:, :count].flatten()).unflatten(2, (len(KEYS), count))

    of_frame = torch.cat([loudest, rise.clamp_min(0).mean(-1).unflatten(1, (-1, 2))], dim=-1)
    height = torch.linspace(-2, 2, len(KEYS), device=audio.device)[:, None].expand(*level.shape[:2], -1, -1)
    spectra = [read(level - loudest + 1, len(_MULTIPLES)), read(2 * (level - band), len(_MULTIPLES))]
    rises = [read(rise[:, first::2], _RISES) for first in (0, 1)]
    return torch.cat([*spectra, *rises, of_frame[:, :, None].expand(-1, -1, len(KEYS), -1), height], dim=-1)


def _on_grid(power: Tensor) -> Tensor:
    """Log levels on the grid of frequencies, in units of 26 dB, about 0 for a partial at the working level."""
    octaves = [power[..., bins] @ filters.to(power.device) for bins, filters in _filters(power.shape[-1])]
    return (torch.cat(octaves, dim=-1) + _FLOOR**2).log() / 6 + 1


def _places(device: torch.device) -> Tensor:
    """Where each key's `_MULTIPLES` lie on the grid."""
    offsets = (_STEPS * (_BELOW + 12 * torch.tensor(_MULTIPLES, device=device).log2())).round().long()
    return _STEPS * torch.arange(len(KEYS), device=device)[:, None] + offsets


@lru_cache
def _filters(bins: int) -> list[tuple[slice, Tensor]]:
    """For each octave of the grid, the bins that it reads and its triangles, which reach 50 cents or one bin."""
    with torch.inference_mode(False), torch.device("cpu"):
        pitches = KEYS.start - _BELOW + torch.arange(_STEPS * (_BELOW + len(KEYS) + _ABOVE)) / _STEPS
        centres = 440 * 2 ** ((pitches - 69) / 12) * 2 * (bins - 1) / SAMPLE_RATE
        triangles = (1 - (torch.arange(bins)[:, None] - centres).abs() / (0.0293 * centres).clamp_min(1)).relu()
        octaves = [(one, one.any(1).nonzero().flatten().tolist() or [0]) for one in triangles.split(12 * _STEPS, 1)]
        return [(slice(rows[0], rows[-1] + 1), one[rows[0] : rows[-1] + 1].clone()) for one, rows in octaves]
