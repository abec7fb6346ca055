"""The adapted network, which has the same weights at every pitch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, logsigmoid, max_pool1d, pad

from timbrekit.pitch.salience import STEPS, STEPS_A_SEMITONE, hz_of_step, salience
from timbrekit.spectra.precision import full_precision
from zoo.layers.basic import dense
from zoo.layers.quantiser import Quantised, Quantiser
from zoo.layers.synthesis import band_positions, band_weights, lobes, power_of, skirts
from zoo.ss_vq_vae.network import BINS, FFT, SAMPLE_RATE, WINDOW, Content, Network

HARMONICS, BANDS = 64, 56
FLOOR = 0.005  # a magnitude about 80 dB under a note at the working level
_LAGS = (-3, -2, -1, 0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 28, 40)  # frames back
# Multiples of a candidate pitch: its harmonics, then the partials of lower notes of which it might be a harmonic.
_MULTIPLES = (*range(1, 11), 1 / 2, 3 / 2, 5 / 2, 7 / 2, 1 / 3, 2 / 3, 4 / 3, 5 / 3, 1 / 4, 3 / 4, 5 / 4, 1 / 5)
_FOLLOWED = 5  # the harmonics that are also read in other frames
_CONTENT_LAGS = (-3, -1, 1, 2, 4)  # of those frames
_KIN = (0, 120, -120, 190, -190, 240, -240, 10, -10)  # intervals to related pitches, in steps of the salience grid
_SEMITONES, _MESSAGE = STEPS // STEPS_A_SEMITONE, 16
_FEATURES = 2 * len(_MULTIPLES) + (_FOLLOWED + 2) * len(_CONTENT_LAGS) + len(_KIN) + 2
HEADS = 4  # sets of pooling weights. Each may specialise in attacks, say, or in the low notes
SUMMARY = 16 * HEADS + 1
_PARTS = (2 * HEADS * HARMONICS, 2 * HEADS * BANDS, HEADS * BANDS, SUMMARY)
STYLE_SIZE = sum(_PARTS)
_LOW_HARMONICS, _STYLE_LAGS = 12, (-8, -4, -2, -1, 1, 2, 4, 8)
# Output sizes: mixing weights for the style's three profiles, offsets to them, the note's level, and its skirts' level.
_OUTPUTS = (2 * HEADS, 2 * HEADS, HEADS, HARMONICS, BANDS, BANDS, 1, 1)


# Note features that the encoders and the decoder share. A note is a code vector at a pitch, in one voice of a frame.
# Vectors are (batch, frames, voices, size), and pitches (batch, frames, voices) on the salience grid.


def log_presence(vectors: Tensor) -> Tensor:
    """The natural log of each note's gain, which a code's first element sets: from -87 dB (a rest) to 0 dB."""
    return logsigmoid(10 * vectors[..., 0])


def bins_of(pitches: Tensor, multiples: Tensor) -> Tensor:
    """Where `multiples` of each pitch lie, in fractional bins, along a new last axis."""
    return hz_of_step(pitches)[..., None] * FFT / SAMPLE_RATE * multiples


def harmonic_bins(pitches: Tensor) -> Tensor:
    return bins_of(pitches, torch.arange(1, HARMONICS + 1, device=pitches.device))


def nearest_bin(bins: Tensor) -> Tensor:
    return (bins + 0.5).long().clamp_max_(BINS - 1)


def read(spectra: Tensor, bins: Tensor) -> Tensor:
    """The values of `spectra`, shaped (batch, frames, bins), at the integer `bins`, shaped (batch, frames, ...)."""
    return spectra.gather(-1, bins.flatten(2)).view(bins.shape)


def earlier(series: Tensor, lags: Sequence[int]) -> list[Tensor]:
    """`series`, shaped (batch, frames, ...), delayed by each of `lags` frames. The first and last frames repeat."""
    now = torch.arange(series.shape[1], device=series.device)
    return [series.index_select(1, (now - lag).clamp(0, len(now) - 1)) for lag in lags]


def story_size(size: int) -> int:
    return len(_LAGS) * (size + 1) + size + 3


def story(vectors: Tensor, pitches: Tensor) -> Tensor:
    """Each note's context features: its code, earlier and later codes at its pitch, its duration, and the polyphony."""
    presence = log_presence(vectors).exp()[..., None]
    marks = torch.cat([presence, presence * vectors[..., 1:]], dim=-1)
    frames = torch.arange(vectors.shape[1], device=vectors.device)
    when = frames[:, None] - torch.tensor(_LAGS, device=vectors.device)
    when = when.where((when >= 0) & (when < len(frames)), len(frames))  # beyond the clip lies one frame of rests
    then = pad(pitches, (0, 0, 0, 1))[:, when]
    same = (pitches[:, :, None, :, None] - then[:, :, :, None]).abs() <= 0.6 * STEPS_A_SEMITONE
    around = (same.to(marks.dtype) @ pad(marks, (0, 0, 0, 0, 0, 1))[:, when]).transpose(2, 3)
    held = (4 * around[..., 0].detach()).clamp_max(1)
    held = torch.cat([held[..., : _LAGS.index(0)], held[..., _LAGS.index(0) :].cumprod(-1)], dim=-1)
    since_start = (frames / _LAGS[-1]).clamp_max(1)[:, None, None].expand_as(presence)
    sounding = presence.sum(2, keepdim=True).expand_as(presence) / 2
    return torch.cat([vectors, around.flatten(3), held, height(pitches), since_start, sounding], dim=-1)


def height(pitches: Tensor) -> Tensor:
    """Pitch scaled to the range -2 to 2, along a new last axis."""
    return (4 * pitches / STEPS - 2)[..., None]


# The content encoder: which of a frame's salient pitches are notes, and a vector for each.


class ContentEncoder(nn.Module):
    """Scores `2 * voices` candidate pitches in each frame and keeps the best `voices`. It needs no note labels."""

    def __init__(self, width: int, size: int, voices: int) -> None:
        super().__init__()
        self.voices = voices
        self.alone = dense(_FEATURES, width, width)
        self.message = dense(width, _MESSAGE)
        self.interval = nn.Embedding(2 * _SEMITONES + 1, _MESSAGE)
        self.together = dense(width + _MESSAGE, width, size)
        nn.init.normal_(self.interval.weight, std=0.1)

    def forward(self, magnitudes: Tensor) -> tuple[Tensor, Tensor]:
        """Latents from -1 to 1, shaped (batch, frames, voices, size), and their pitches on the salience grid."""
        pitches, strength, features = _candidates(magnitudes, 2 * self.voices)
        hidden = self.alone(features)
        intervals = ((pitches[..., None, :] - pitches[..., None]) / STEPS_A_SEMITONE).round().long() + _SEMITONES
        others = (self.interval(intervals) * self.message(hidden)[..., None, :, :]).sum(-2)
        latents = self.together(torch.cat([hidden, others], dim=-1)).float()
        # Untrained, it selects the most salient pitches. The reconstruction loss then teaches it which are real notes.
        latents = (latents + pad(strength[..., None] - 0.6, (0, latents.shape[-1] - 1))).tanh()
        kept = latents[..., 0].topk(self.voices).indices
        return latents.take_along_dim(kept[..., None], dim=2), pitches.gather(2, kept)


@torch.no_grad()
def _candidates(magnitudes: Tensor, count: int) -> tuple[Tensor, Tensor, Tensor]:
    """The `count` highest salience peaks of each frame, their salience relative to the highest, and their features."""
    with full_precision():
        curve = salience(magnitudes, SAMPLE_RATE)
    curve = curve / (curve.amax(-1, keepdim=True).relu() + 0.1)
    pitches = curve.where(curve >= max_pool1d(curve, 11, 1, 5), -1).topk(count).indices
    related = read(curve, (pitches[..., None] + torch.tensor(_KIN, device=pitches.device)).clamp(0, STEPS - 1))
    levels = (magnitudes + FLOOR).log()
    loudest, peaks = levels.amax(-1)[..., None, None], max_pool1d(levels, 3, 1, 1)
    bins = nearest_bin(bins_of(pitches, torch.tensor(_MULTIPLES, device=pitches.device)))
    now, frame = read(peaks, bins), torch.ones_like(related[..., :1])
    features = [
        (now - loudest) / 3 + 1,
        read(levels - avg_pool1d(levels, 9, 1, 4, count_include_pad=False), bins),
        *((read(then, bins[..., :_FOLLOWED]) - now[..., :_FOLLOWED]).tanh() for then in earlier(peaks, _CONTENT_LAGS)),
        *(2 * read(then, pitches[..., None]) for then in earlier(curve, _CONTENT_LAGS)),
        *(frame * (then - loudest).tanh() for then in earlier(loudest, _CONTENT_LAGS)),
        2 * related,
        frame * (loudest - 3) / 2,
        height(pitches),
    ]
    return pitches, related[..., 0], torch.cat(features, dim=-1)


# The style encoder: the levels of a clip's harmonics and noise, averaged over its notes with trained weights.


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
        features = story_size(size) + 3 * _LOW_HARMONICS + 2 * len(_STYLE_LAGS) + 2
        self.reader = dense(features, width, width, HEADS + SUMMARY - 1)

    def forward(self, magnitudes: Tensor, vectors: Tensor, pitches: Tensor) -> Tensor:
        """The style vector, (batch, STYLE_SIZE), given the notes that the content encoder found in `magnitudes`."""
        presence = log_presence(vectors).exp()
        bins = harmonic_bins(pitches)
        nearest, levels = nearest_bin(bins), (magnitudes + FLOOR).log()
        peaks = max_pool1d(levels, 3, 1, 1)
        partials, clear = read(peaks, nearest), _clearness(nearest, presence) * (bins < BINS - 1)
        gaps = read(levels, nearest_bin(bins[..., :_LOW_HARMONICS] + bins[..., :1] / 2))
        middle = _mean(height(pitches).flatten(1, 2), presence.flatten(1)[..., None], 1)
        features = [
            story(vectors, pitches),
            *(part[..., :_LOW_HARMONICS] for part in (partials / 3, clear, gaps / 3)),
            _envelopes(peaks, nearest),
            height(pitches) - middle[:, None, None],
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
    levels = torch.stack([read(then, bins[..., :8]) for then in earlier(peaks, (0, *_STYLE_LAGS))], dim=-1)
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


# The decoder: it adds each note's harmonics and noise to a spectrogram, at levels conditioned on the style.


class Decoder(nn.Module):
    def __init__(self, width: int, size: int) -> None:
        super().__init__()
        self.from_note = nn.Linear(story_size(size) + 1, width)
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
        above = height(pitches) - style.summary[:, None, None, -1:]
        hidden = self.from_note(torch.cat([story(vectors, pitches), above], dim=-1)) * (1 + scale) + shift
        outputs = self.head(self.body(hidden)).float()
        with full_precision():
            return _draw(outputs, log_presence(vectors)[..., None], harmonic_bins(pitches), style)


def _draw(outputs: Tensor, presence: Tensor, bins: Tensor, style: Style) -> Tensor:
    of_harmonic, of_band, of_noise, harmonic, band, noise, level, skirt = outputs.split(_OUTPUTS, dim=-1)

    def mixed(weights: Tensor, start: float, profiles: Tensor) -> Tensor:
        return ((start + weights / 2).flatten(1, 2) @ profiles).unflatten(1, weights.shape[1:3])

    # Untrained, a partial gets the mean of its two estimates: by harmonic then band, and by band then harmonic.
    harmonic = harmonic + mixed(of_harmonic, 0.5 / HEADS, style.by_harmonic) + 2 * level + presence
    band = band + mixed(of_band, 0.5 / HEADS, style.by_band)
    noise = noise + mixed(of_noise, 1 / HEADS, style.noise) + presence
    bands = band_positions(BINS, BANDS, bins.device).round().long()[nearest_bin(bins)]
    partials = power_of(harmonic + band.gather(-1, bands)) * (bins < BINS - 2)
    floor = power_of(noise).sum(2) @ band_weights(BINS, BANDS, bins.device)
    spread = skirts(partials * power_of(2 * skirt - 4), bins, BINS)
    return (lobes(partials, bins, BINS, WINDOW / FFT) + spread + floor + 1e-12).sqrt()


# The `harmonic` network, assembled from its content encoder, quantiser, style encoder and decoder.


class HarmonicNetwork(Network):
    """A frame's content is `voices` codes, each at a pitch. Most of them are rests."""

    frames_a_code = 1

    def __init__(self, width: int, quantiser: Quantiser, voices: int, least_presence: float = 0.0) -> None:
        super().__init__()
        size = quantiser.codebook.shape[1]
        self.quantiser, self.least_presence = quantiser, least_presence
        self.content_encoder = ContentEncoder(width // 2, size, voices)
        self.style_encoder = StyleEncoder(width // 2, size)
        self.decoder = Decoder(width, size)

    def encode(self, magnitudes: Tensor) -> Content:
        latents, pitches = self.content_encoder(magnitudes)
        codes = self.quantiser(latents)
        return Content(self._thinned(codes) if self.least_presence and not self.training else codes, pitches)

    def describe(self, magnitudes: Tensor, content: Content | None = None) -> Tensor:
        content = content or self.encode(magnitudes)
        return self.style_encoder(magnitudes, content.codes.vectors.detach(), content.pitches)

    def decode(self, vectors: Tensor, pitches: Tensor | None, style: Tensor, frames: int) -> Tensor:
        return self.decoder(vectors, pitches, style).log1p()

    def activity(self, vectors: Tensor) -> Tensor:
        # The square root makes one note at full gain cheaper than two faint ones.
        return (log_presence(vectors) / 2).exp().sum(-1).mean()

    def _thinned(self, codes: Quantised) -> Quantised:
        """The codes, with the faintest one of the codebook in place of each note that is far under its frame's best."""
        presence = log_presence(codes.vectors).exp()
        faint = presence < self.least_presence * presence.amax(-1, keepdim=True)
        indices = codes.indices.where(~faint, self.quantiser.codebook[:, 0].argmin())
        return replace(codes, indices=indices, vectors=self.quantiser.vectors_of(indices))
