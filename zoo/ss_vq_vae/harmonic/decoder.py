"""The decoder: it adds each note's harmonics and noise to a spectrogram, at levels conditioned on the style."""

import torch
from torch import Tensor, nn

from timbrekit.spectra.precision import full_precision
from zoo.layers.dense import dense
from zoo.layers.partials import band_positions, band_weights, lobes, power_of, skirts
from zoo.ss_vq_vae.harmonic import notes
from zoo.ss_vq_vae.harmonic.notes import BANDS, HARMONICS
from zoo.ss_vq_vae.harmonic.style import HEADS, SUMMARY, Style
from zoo.ss_vq_vae.spectrogram import BINS, FFT, WINDOW

# Output sizes: mixing weights for the style's three profiles, offsets to them, the note's level, and its skirts' level.
_OUTPUTS = (2 * HEADS, 2 * HEADS, HEADS, HARMONICS, BANDS, BANDS, 1, 1)


class Decoder(nn.Module):
    def __init__(self, width: int, size: int) -> None:
        super().__init__()
        self.from_note = nn.Linear(notes.story_size(size) + 1, width)
        self.from_style = dense(SUMMARY + 3 * 8, width, 2 * width)
        self.body = nn.Sequential(nn.SiLU(), dense(width, width, width), nn.SiLU())
        self.head = nn.Linear(width, sum(_OUTPUTS))
        nn.init.normal_(self.head.weight, std=0.01)
        nn.init.zeros_(self.head.bias)

    def forward(self, vectors: Tensor, pitches: Tensor, vector: Tensor) -> Tensor:
        """Magnitudes shaped (batch, frames, bins), from code `vectors`, their `pitches` and the style `vector`."""
        style = Style.of(vector)
        outline = [style.by_harmonic[..., :8], style.by_band[..., :: BANDS // 8], style.noise[..., :: BANDS // 8]]
        summary = torch.cat([style.summary, *(part[:, :HEADS].mean(1) / 3 for part in outline)], dim=1)
        scale, shift = self.from_style(summary)[:, None, None].chunk(2, dim=-1)
        above = notes.height(pitches) - style.summary[:, None, None, -1:]
        hidden = self.from_note(torch.cat([notes.story(vectors, pitches), above], dim=-1)) * (1 + scale) + shift
        outputs = self.head(self.body(hidden)).float()
        with full_precision():
            return _draw(outputs, notes.log_presence(vectors)[..., None], notes.harmonic_bins(pitches), style)


def _draw(outputs: Tensor, presence: Tensor, bins: Tensor, style: Style) -> Tensor:
    of_harmonic, of_band, of_noise, harmonic, band, noise, level, skirt = outputs.split(_OUTPUTS, dim=-1)

    def mixed(weights: Tensor, start: float, profiles: Tensor) -> Tensor:
        return ((start + weights / 2).flatten(1, 2) @ profiles).unflatten(1, weights.shape[1:3])

    # Untrained, a partial gets the mean of its two estimates: by harmonic then band, and by band then harmonic.
    harmonic = harmonic + mixed(of_harmonic, 0.5 / HEADS, style.by_harmonic) + 2 * level + presence
    band = band + mixed(of_band, 0.5 / HEADS, style.by_band)
    noise = noise + mixed(of_noise, 1 / HEADS, style.noise) + presence
    bands = band_positions(BINS, BANDS, bins.device).round().long()[notes.nearest_bin(bins)]
    partials = power_of(harmonic + band.gather(-1, bands)) * (bins < BINS - 2)
    floor = power_of(noise).sum(2) @ band_weights(BINS, BANDS, bins.device)
    spread = skirts(partials * power_of(2 * skirt - 4), bins, BINS)
    return (lobes(partials, bins, BINS, WINDOW / FFT) + spread + floor + 1e-12).sqrt()
