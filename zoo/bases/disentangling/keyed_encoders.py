"""The pitch and timbre encoders. Feature maps are (batch, frames, KEYS, channels).

A frame's notes are (batch, frames, VOICES, ...).
"""

import math
from functools import lru_cache

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, pad, silu

from timbrekit.spectra import power_spectrogram
from timbrekit.spectra.precision import full_precision
from timbrekit.symbolic.notes import KEYS
from zoo.bases.disentangling.network import BINS, FFT, HOP, SAMPLE_RATE
from zoo.layers.basic import DilatedConv2d, dense

# Multiples of a key's frequency: the partials of lower notes of which it might be a harmonic, then its own harmonics.
_BELOW = (1 / 2, 3 / 2, 5 / 2, 1 / 3, 2 / 3, 4 / 3, 1 / 4, 3 / 4)
FUNDAMENTAL, MULTIPLES = len(_BELOW), (*_BELOW, *range(1, 21), 24, 28, 34, 42)
_A_KEY, _OCTAVES_BELOW = 6, 2  # grid steps per semitone, and octaves below A0 at which the grid starts
_STEPS = _A_KEY * (KEYS + 12 * (_OCTAVES_BELOW + 6))
_FLOOR = 0.005  # a magnitude about 80 dB under a note at the working level
VOICES, PLACE_SIZE = 6, 7
_REACH = 8  # frames before and after, over which `along_notes` averages
PITCH_SIZE, NOTE_SIZE, TIMBRE_SIZE, FRAMES_A_STEP = 6, 16, 48, 16
_STACKED, _FOLLOWED = FUNDAMENTAL + 10, 10
_KIN = (-24, -19, -12, 12)  # intervals, in semitones, to the keys that share a key's partials
_RIVALS = (-24, -19, -12, -7, -5, 5, 7, 12, 19, 24)
_LAGS = (-5, -2, -1, 1, 2, 4, 8)


# The harmonic-stacking front end: for every key and frame, the spectrum at that key's harmonics.


def log_spectra(audio: Tensor) -> Tensor:
    """Log-frequency spectra, (batch, frames, 2, steps): the log level, and its excess over the surrounding band."""
    with full_precision():
        power = power_spectrogram(audio, FFT, HOP).mT + _FLOOR**2
        around = avg_pool1d(power.log(), 13, 1, 6, count_include_pad=False).exp()
        filters = _filters().to(audio.device)
        level, band = ((spectrum @ filters + _FLOOR**2).log() / 2 for spectrum in (power, around))
        spectra = torch.stack([level / 3 + 0.5, (level - band) / 1.5], dim=2)
        return torch.nn.functional.pad(spectra, (0, _STEPS - filters.shape[1]), value=-1.5)


def places_of(keys: Tensor, multiples: int) -> Tensor:
    """The grid indices of the first `multiples` of `MULTIPLES` for each key, along a new last axis."""
    offsets = [round(12 * _A_KEY * (_OCTAVES_BELOW + math.log2(multiple))) for multiple in MULTIPLES[:multiples]]
    return _A_KEY * keys[..., None] + torch.tensor(offsets, device=keys.device)


def height(keys: Tensor) -> Tensor:
    """Key number scaled to the range -2 to 2, along a new last axis."""
    return (4 * keys / KEYS - 2)[..., None]


@lru_cache
def _filters() -> Tensor:
    """Triangular filters, (BINS, grid steps below Nyquist), that reach 40 cents each way, and at least one bin."""
    with torch.inference_mode(False), torch.device("cpu"):
        centres = 27.5 * 2 ** (torch.arange(_STEPS) / (12 * _A_KEY) - _OCTAVES_BELOW) * FFT / SAMPLE_RATE
        centres = centres[centres < BINS - 1]
        return (1 - (torch.arange(BINS)[:, None] - centres).abs() / (0.0234 * centres).clamp_min(1)).relu()


# A frame's likeliest keys, called its notes. `keys` and `presence` are (batch, frames, VOICES).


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


class PitchEncoder(nn.Module):
    """Gives the pitch code, whose first channel is the logit that a key sounds."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = dense(2 * _STACKED + 2, 2 * width, width)
        self.near, self.far = _Local(width, (3, 3), 1), _Local(width, (3, 1), 3)
        self.message = nn.Linear(width, width // 4)
        self.from_kin = nn.Linear(len(_KIN) * (width // 4), width, bias=False)
        self.from_frame = nn.Linear(width, width)
        self.last = nn.Linear(width, PITCH_SIZE)
        nn.init.constant_(self.last.bias[:1], -3.0)

    def forward(self, spectra: Tensor) -> Tensor:
        keys = torch.arange(KEYS, device=spectra.device)
        stack = spectra.mT.index_select(2, places_of(keys, _STACKED).flatten()).view(*spectra.shape[:2], KEYS, -1)
        loudest = spectra[:, :, :1].amax(-1, keepdim=True).expand(-1, -1, KEYS, 1)
        hidden = self.near(self.first(torch.cat([stack, loudest, height(keys).expand_as(loudest)], dim=-1)))
        messages = pad(self.message(active := silu(hidden)), (0, 0, 24, 24))
        related = torch.cat([messages[:, :, 24 + interval : 24 + interval + KEYS] for interval in _KIN], dim=-1)
        hidden = hidden + self.from_kin(related) + self.from_frame(4 * active.mean(2, keepdim=True))
        return self.last(silu(self.far(hidden))).float()


class _Local(nn.Module):
    """A residual convolution over (frames, keys)."""

    def __init__(self, width: int, kernel: tuple[int, int], spacing: int) -> None:
        super().__init__()
        self.layer = DilatedConv2d(width, width, kernel, padding=(spacing, kernel[1] // 2), dilation=(spacing, 1))

    def forward(self, picture: Tensor) -> Tensor:
        return picture + self.layer(silu(picture).permute(0, 3, 1, 2)).permute(0, 2, 3, 1)


class TimbreEncoder(nn.Module):
    """Embeds each likely note from its harmonics over 0.4 s, and averages the embeddings into the timbre code.

    An embedding starts with the instruments' logits, so the code starts with each instrument's fraction of the notes.
    """

    def __init__(self, instruments: int, width: int) -> None:
        super().__init__()
        self.instruments = instruments
        features = 2 * len(MULTIPLES) + (_FOLLOWED + 1) * len(_LAGS) + len(_RIVALS) + PLACE_SIZE + 1
        self.first, self.key = nn.Linear(features, width), nn.Embedding(KEYS, width)
        self.body = nn.Sequential(nn.LayerNorm(width), nn.SiLU(), dense(width, width, width, NOTE_SIZE + TIMBRE_SIZE))
        nn.init.normal_(self.key.weight, std=0.1)

    def forward(self, spectra: Tensor, logits: Tensor) -> tuple[Tensor, Tensor]:
        """The timbre code and each note's embedding. The pitch `logits`, (batch, frames, KEYS), get no gradient."""
        keys, presence = likeliest(logits)
        hidden = self.first(_note_features(spectra, logits.detach().sigmoid(), keys, presence)) + self.key(keys)
        sizes = [self.instruments, NOTE_SIZE, TIMBRE_SIZE - self.instruments]
        named, own, free = self.body(hidden).float().split(sizes, dim=-1)
        named = along_notes(2 * named, keys, presence).log_softmax(-1)
        pooled = torch.cat([named.exp(), (free / 4).tanh()], dim=-1)
        sums, counts = (
            avg_pool1d(pad(part.sum(2).mT, (0, -keys.shape[1] % FRAMES_A_STEP)), FRAMES_A_STEP)
            for part in (pooled * presence[..., None], presence[..., None])
        )
        return (sums / (counts + 0.1))[:, :, None], torch.cat([named, own], dim=-1)


@torch.no_grad()
def _note_features(spectra: Tensor, probabilities: Tensor, keys: Tensor, presence: Tensor) -> Tensor:
    def read(series: Tensor, places: Tensor, lag: int = 0) -> Tensor:
        frames = (torch.arange(series.shape[1], device=series.device) - lag).clamp(0, series.shape[1] - 1)
        return (series[:, frames] if lag else series).gather(2, places.flatten(2)).view(places.shape)

    levels, places = spectra[:, :, 0], places_of(keys, len(MULTIPLES))
    now, followed = read(levels, places), slice(FUNDAMENTAL, FUNDAMENTAL + _FOLLOWED)
    strongest = now[..., followed].amax(-1, keepdim=True)
    features = [
        2 * (now - strongest) + 1.5,
        strongest - 1.5,
        read(spectra[:, :, 1], places),
        *((4 * (read(levels, places[..., followed], lag) - now[..., followed])).asinh() for lag in _LAGS),
        *(read(probabilities, keys[..., None], lag) for lag in _LAGS),
        read(pad(probabilities, (24, 24)), keys[..., None] + 24 + torch.tensor(_RIVALS, device=keys.device)),
        place_among(keys, presence),
    ]
    return torch.cat(features, dim=-1)
