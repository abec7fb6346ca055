"""The `keyed` network, assembled from its encoders, decoder, classifiers and audio-editing network."""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid, pad

from timbrekit.errors import UserError
from timbrekit.spectra.precision import full_precision
from timbrekit.symbolic.notes import KEYS
from zoo.bases.disentangling.keyed_encoders import (
    FRAMES_A_STEP,
    NOTE_SIZE,
    PITCH_SIZE,
    PLACE_SIZE,
    TIMBRE_SIZE,
    PitchEncoder,
    TimbreEncoder,
    along_notes,
    height,
    likeliest,
    log_spectra,
    place_among,
)
from zoo.bases.disentangling.network import BINS, FFT, SAMPLE_RATE, Codes, Network
from zoo.layers.basic import dense
from zoo.layers.synthesis import band_positions, band_weights, lobes, power_of, skirts

_SUREST = 6.0
_ROUNDS_IN_TRAINING, _ROUNDS = 2, 24
_VOICES, _HARMONICS, _BANDS = 8, 64, 48
_AHEAD, _BEHIND, _RING = 3, 44, 6  # in frames: a note's future context, its past context, and its longest release
_LAGS = (*range(-_AHEAD, 8), 9, 11, 14, 18, 24, 32, _BEHIND)
# Output sizes: levels by harmonic, levels by band, noise levels by band, the note's level, and its skirts' level.
_OUTPUTS = (_HARMONICS, _BANDS, _BANDS, 1, 1)


# The piano-roll decoder: the pitch code says which keys sound, and the timbre code which instruments play them.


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


# The audio-editing network: it adds the harmonics and noise of each note of a piano roll to a spectrogram.


class Editor(nn.Module):
    def __init__(self, instruments: int, width: int) -> None:
        super().__init__()
        self.from_note = nn.Linear(2 * len(_LAGS) + 3, width)
        self.instrument, self.cell = nn.Embedding(instruments, width), nn.Embedding(instruments * KEYS, width)
        self.from_timbre = dense(TIMBRE_SIZE, width, 2 * width)
        self.body = nn.Sequential(nn.SiLU(), dense(width, width, width, sum(_OUTPUTS)))
        nn.init.normal_(self.instrument.weight, std=0.5)
        nn.init.zeros_(self.cell.weight)

    def forward(self, roll: Tensor, timbre: Tensor) -> Tensor:
        cells, sounds, context = _voices(roll)
        scale, shift = self.from_timbre(summary_of(timbre))[:, None, None].chunk(2, dim=-1)
        hidden = self.from_note(context) + self.instrument(cells // KEYS) + self.cell(cells)
        outputs = self.body(hidden * (1 + scale) + shift).float()
        with full_precision():
            return _draw(outputs, cells % KEYS, sounds[..., None]).log1p()


def _voices(roll: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """For each of (batch, frames, _VOICES): its cell in the roll, whether that holds a note, and context features."""
    count, series = roll.shape[-1], pad(roll.flatten(1, 2).mT, (0, 0, _BEHIND, _AHEAD))
    with torch.no_grad():  # notes that sound now come before those that are about to, or that ring on
        priority = series.new_zeros(len(series), count, series.shape[-1])
        for lag in range(-1, _RING + 1):
            torch.maximum(priority, series[:, _BEHIND - lag :][:, :count] / (1 + abs(lag)), out=priority)
        priority, cells = priority.topk(_VOICES)
    frames = torch.arange(count, device=roll.device)[:, None, None]
    when = frames + _BEHIND - torch.arange(-_AHEAD, _BEHIND + 1, device=roll.device)
    around = series.flatten(1).gather(1, (when * series.shape[-1] + cells[..., None]).flatten(1))
    around = around.view(*cells.shape, -1)
    gaps = (around[..., _AHEAD:] < 1).cumsum(-1)
    held = pad(around[..., _AHEAD:] * (gaps == 0), (_AHEAD, 0))
    lags = torch.tensor(_LAGS, device=roll.device) + _AHEAD
    now = around[..., _AHEAD : _AHEAD + 1].detach().sum(2, keepdim=True).expand(*cells.shape, 1)
    since_start = (frames / _BEHIND).clamp_max(1).expand(*cells.shape, 1)
    context = [around[..., lags], held[..., lags], height(cells % KEYS), now / 2 - 1, since_start]
    return cells, priority > 0, torch.cat(context, dim=-1)


def _draw(outputs: Tensor, keys: Tensor, sounds: Tensor) -> Tensor:
    harmonic, band, noise, level, skirt = outputs.split(_OUTPUTS, dim=-1)
    numbers = torch.arange(1, _HARMONICS + 1, device=keys.device)
    bins = 27.5 * 2 ** (keys[..., None] / 12) * FFT / SAMPLE_RATE * numbers
    bands = band_positions(BINS, _BANDS, keys.device).round().long()[bins.long().clamp_max(BINS - 1)]
    partials = power_of(harmonic + band.gather(-1, bands) + level + 3 - numbers.log()) * (sounds & (bins < BINS - 2))
    floor = (power_of(noise + level - 3) * sounds).sum(2) @ band_weights(BINS, _BANDS, keys.device)
    return (lobes(partials, bins, BINS) + skirts(partials * power_of(skirt - 4), bins, BINS) + floor + 1e-12).sqrt()


class KeyedNetwork(Network):
    """With `two_encoders` (DuoAE) the decoder gets only the two codes. In UnetAE it also gets each note's embedding."""

    decoder: RollDecoder

    def __init__(self, instruments: int, two_encoders: bool, width: int, classifiers: bool, editor: bool) -> None:
        super().__init__()
        if instruments > TIMBRE_SIZE:
            raise UserError(f"network: keyed holds up to {TIMBRE_SIZE} instruments. Name fewer, or use published.")
        self.two_encoders = two_encoders
        self.encoders = nn.ModuleList([PitchEncoder(width // 8), TimbreEncoder(instruments, width)])
        self.decoder = RollDecoder(instruments, width // 2, 0 if two_encoders else instruments + NOTE_SIZE)
        readers = {"instruments": _OnTimbre(instruments, width), "stray_pitches": _OnTimbre(KEYS, width)}
        others = {"pitches": _Pitches(), "stray_instruments": _OnPitch(instruments, width // 4)}
        self.classifiers = nn.ModuleDict({**readers, **(others if two_encoders else {})} if classifiers else {})
        self.editor = Editor(instruments, width) if editor else None

    def input_features(self, audio: Tensor) -> Tensor:
        return log_spectra(audio)

    def encode(self, features: Tensor) -> Codes:
        pitch = self.encoders[0](features)
        timbre, notes = self.encoders[1](features, pitch[..., 0])
        return Codes(timbre, (pitch,) if self.two_encoders else (pitch, notes), notes)

    def decode(self, codes: Codes, frames: int) -> Tensor:
        return self.decoder(codes.timbre, *codes.pitch)

    def naming_loss(self, codes: Codes, roll: Tensor) -> Tensor:
        """Cross-entropy of each note's instrument, plus that of the instruments' fractions of the clip's notes."""
        assert codes.notes is not None
        keys, _ = likeliest(codes.pitch[0][..., 0])
        players = roll.permute(0, 3, 2, 1).take_along_dim(keys[..., None], dim=2)
        of_notes = -(players * codes.notes[..., : roll.shape[1]]).sum() / players.sum().clamp_min(1)
        fractions = nn.functional.normalize(roll.sum((2, 3)), p=1)
        return of_notes - (fractions * self.decoder.shares(codes.timbre)).sum(1).mean()

    def steps_of(self, frames: int) -> int:
        return math.ceil(frames / FRAMES_A_STEP)


class _OnTimbre(nn.Module):
    """A classifier on the timbre code. Batch norm comes first, or an encoder could defeat it by shifting the code."""

    def __init__(self, classes: int, width: int) -> None:
        super().__init__()
        self.norm, self.layers = nn.BatchNorm1d(TIMBRE_SIZE), dense(TIMBRE_SIZE, width, classes)

    def forward(self, timbre: Tensor, frames: int) -> Tensor:
        return self.layers(self.norm(timbre[:, :, 0]).mT).mT.repeat_interleave(FRAMES_A_STEP, -1)[..., :frames]


class _OnPitch(nn.Module):
    """An instrument classifier on the pitch code at each frame's likeliest keys."""

    def __init__(self, classes: int, width: int) -> None:
        super().__init__()
        self.norm, self.layers = nn.BatchNorm1d(PITCH_SIZE), dense(PITCH_SIZE, width, width, classes)

    def forward(self, pitch: Tensor, frames: int) -> Tensor:
        notes = pitch.take_along_dim(likeliest(pitch[..., 0])[0][..., None], dim=2)
        return self.layers(self.norm(notes.flatten(0, 2)).view(notes.shape)).logsumexp(2).mT


class _Pitches(nn.Module):
    def forward(self, pitch: Tensor, frames: int) -> Tensor:
        return pitch[..., 0].mT
