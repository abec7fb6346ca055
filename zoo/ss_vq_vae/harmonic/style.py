"""The style encoder: the levels of a clip's harmonics and noise, averaged over its notes with trained weights."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool1d

from timbrekit.spectra.precision import full_precision
from zoo.layers.dense import dense
from zoo.layers.partials import band_positions, band_weights
from zoo.ss_vq_vae.harmonic import notes
from zoo.ss_vq_vae.harmonic.notes import BANDS, FLOOR, HARMONICS, earlier, read
from zoo.ss_vq_vae.spectrogram import BINS

HEADS = 4  # sets of pooling weights. Each may specialise in attacks, say, or in the low notes
SUMMARY = 16 * HEADS + 1
_PARTS = (2 * HEADS * HARMONICS, 2 * HEADS * BANDS, HEADS * BANDS, SUMMARY)
STYLE_SIZE = sum(_PARTS)
_LOW_HARMONICS, _LAGS = 12, (-8, -4, -2, -1, 1, 2, 4, 8)


@dataclass(frozen=True)
class Style:
    """The parts of a style vector. Levels are natural logarithms of magnitudes, so two vectors can be blended.

    Args:
        by_harmonic: Each harmonic's mean level, then its mean residual after subtracting the level of its frequency
            band, shaped (batch, 2 * HEADS, HARMONICS).
        by_band: The mean level of the partials in each frequency band, then their mean residual after subtracting the
            level of their harmonic, shaped (batch, 2 * HEADS, BANDS).
        noise: The level between the harmonics in each band, shaped (batch, HEADS, BANDS).
        summary: Trained features, then the notes' mean scaled pitch, shaped (batch, SUMMARY).
    """

    by_harmonic: Tensor
    by_band: Tensor
    noise: Tensor
    summary: Tensor

    @classmethod
    def of(cls, vector: Tensor) -> "Style":
        harmonic, band, noise, summary = vector.split(_PARTS, dim=-1)
        return cls(
            harmonic.unflatten(1, (-1, HARMONICS)),
            band.unflatten(1, (-1, BANDS)),
            noise.unflatten(1, (-1, BANDS)),
            summary,
        )


class StyleEncoder(nn.Module):
    def __init__(self, width: int, size: int) -> None:
        super().__init__()
        features = notes.story_size(size) + 3 * _LOW_HARMONICS + 2 * len(_LAGS) + 2
        self.reader = dense(features, width, width, HEADS + SUMMARY - 1)

    def forward(self, magnitudes: Tensor, vectors: Tensor, pitches: Tensor) -> Tensor:
        """The style vector, (batch, STYLE_SIZE), given the notes that the content encoder found in `magnitudes`."""
        presence = notes.log_presence(vectors).exp()
        bins = notes.harmonic_bins(pitches)
        nearest, levels = notes.nearest_bin(bins), (magnitudes + FLOOR).log()
        peaks = max_pool1d(levels, 3, 1, 1)
        partials, clear = read(peaks, nearest), _clearness(nearest, presence) * (bins < BINS - 1)
        gaps = read(levels, notes.nearest_bin(bins[..., :_LOW_HARMONICS] + bins[..., :1] / 2))
        middle = _mean(notes.height(pitches).flatten(1, 2), presence.flatten(1)[..., None], 1)
        features = [
            notes.story(vectors, pitches),
            *(part[..., :_LOW_HARMONICS] for part in (partials / 3, clear, gaps / 3)),
            _envelopes(peaks, nearest),
            notes.height(pitches) - middle[:, None, None],
            partials.amax(-1, keepdim=True) - partials.amax((1, 2, 3), keepdim=True).clamp_min(0),
        ]
        logits, embeddings = self.reader(torch.cat(features, dim=-1)).float().split([HEADS, SUMMARY - 1], dim=-1)
        weights = presence[..., None].square() * logits.sigmoid()
        weights = weights / (weights.sum((1, 2), keepdim=True) + 1e-9)
        summary = (weights[..., None] * embeddings.unflatten(-1, (HEADS, -1))).sum((1, 2))
        with full_precision():
            bands = band_weights(BINS, BANDS, levels.device)
            noise = weights.sum(2).mT @ (-max_pool1d(-levels, 5, 1, 2) @ (bands / bands.sum(1, keepdim=True)).T)
            profiles = _profiles(weights.flatten(1, 2), *(part.flatten(1, 2) for part in (partials, clear, nearest)))
        return torch.cat([part.flatten(1) for part in (*profiles, noise, summary, middle)], dim=1)


def _mean(values: Tensor, weights: Tensor, axis: int) -> Tensor:
    return (values * weights).sum(axis) / (weights.sum(axis) + 1e-9)


def _clearness(bins: Tensor, presence: Tensor) -> Tensor:
    """How free each partial is of other notes' partials, from 0 to 1, assuming that harmonic n has amplitude 1 / n."""
    expected = presence[..., None] / torch.arange(1, HARMONICS + 1, device=bins.device)
    total = presence.new_zeros(*bins.shape[:2], BINS).scatter_add_(2, bins.flatten(2), expected.flatten(2))
    return (expected / (read(max_pool1d(total, 5, 1, 2), bins) + 1e-9)).square()


def _envelopes(peaks: Tensor, bins: Tensor) -> Tensor:
    """The levels of each note's lowest harmonics, and of the next few, in nearby frames relative to the current one."""
    levels = torch.stack([read(then, bins[..., :8]) for then in earlier(peaks, (0, *_LAGS))], dim=-1)
    groups = torch.stack([levels[..., :2, :].amax(-2), levels[..., 2:, :].mean(-2)], dim=-2)
    return (groups[..., 1:] - groups[..., :1]).flatten(-2).asinh()


def _profiles(weights: Tensor, partials: Tensor, clear: Tensor, bins: Tensor) -> tuple[Tensor, Tensor]:
    """`Style.by_harmonic` and `by_band`, from (batch, notes, HEADS) and three of (batch, notes, HARMONICS)."""
    bands = band_positions(BINS, BANDS, bins.device).round().long()[bins]
    places = torch.arange(HARMONICS, device=bins.device)
    # A harmonic or band that has no partial is interpolated from its neighbours.
    spread = 1 / (1 + (4 * (places - places[:, None])) ** 4)

    def by_harmonic(values: Tensor, weights: Tensor) -> Tensor:
        return (weights.mT @ (clear * values)) @ spread / ((weights.mT @ clear) @ spread + 1e-12)

    def by_band(values: Tensor, weights: Tensor) -> Tensor:
        sums, counts = (
            weights.mT @ part.new_zeros(*part.shape[:2], BANDS).scatter_add_(2, bands, part) @ spread[:BANDS, :BANDS]
            for part in (clear * values, clear)
        )
        return sums / (counts + 1e-12)

    overall = weights.detach().mean(-1, keepdim=True)
    minus_band = partials - by_band(partials, overall).expand(-1, bands.shape[1], -1).gather(2, bands)
    minus_harmonic = partials - by_harmonic(partials, overall)
    return (
        torch.cat([by_harmonic(partials, weights), by_harmonic(minus_band, weights)], dim=1),
        torch.cat([by_band(partials, weights), by_band(minus_harmonic, weights)], dim=1),
    )
