"""The audio-editing network: it adds the harmonics and noise of each note of a piano roll to a spectrogram."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from timbrekit.spectra.precision import full_precision
from timbrekit.symbolic.piano_roll import KEYS
from zoo.bases.disentangling.keyed.decoder import summary_of
from zoo.bases.disentangling.keyed.encoders import TIMBRE_SIZE
from zoo.bases.disentangling.keyed.stack import height
from zoo.bases.disentangling.network import BINS, FFT, SAMPLE_RATE
from zoo.layers.dense import dense
from zoo.layers.partials import band_positions, band_weights, lobes, power_of, skirts

_VOICES, _HARMONICS, _BANDS = 8, 64, 48
_AHEAD, _BEHIND, _RING = 3, 44, 6  # in frames: a note's future context, its past context, and its longest release
_LAGS = (*range(-_AHEAD, 8), 9, 11, 14, 18, 24, 32, _BEHIND)
# Output sizes: levels by harmonic, levels by band, noise levels by band, the note's level, and its skirts' level.
_OUTPUTS = (_HARMONICS, _BANDS, _BANDS, 1, 1)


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
