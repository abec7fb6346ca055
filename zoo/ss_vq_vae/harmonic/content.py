"""The content encoder: which of a frame's salient pitches are notes, and a vector for each."""

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, max_pool1d, pad

from timbrekit.pitch.salience import STEPS, STEPS_A_SEMITONE, salience
from timbrekit.spectra.precision import full_precision
from zoo.layers.dense import dense
from zoo.ss_vq_vae.harmonic.notes import FLOOR, bins_of, earlier, height, nearest_bin, read
from zoo.ss_vq_vae.spectrogram import SAMPLE_RATE

# Multiples of a candidate pitch: its harmonics, then the partials of lower notes of which it might be a harmonic.
_MULTIPLES = (*range(1, 11), 1 / 2, 3 / 2, 5 / 2, 7 / 2, 1 / 3, 2 / 3, 4 / 3, 5 / 3, 1 / 4, 3 / 4, 5 / 4, 1 / 5)
_FOLLOWED, _LAGS = 5, (-3, -1, 1, 2, 4)  # the harmonics that are also read in other frames, and those frames' lags
_KIN = (0, 120, -120, 190, -190, 240, -240, 10, -10)  # intervals to related pitches, in steps of the salience grid
_SEMITONES, _MESSAGE = STEPS // STEPS_A_SEMITONE, 16
_FEATURES = 2 * len(_MULTIPLES) + (_FOLLOWED + 2) * len(_LAGS) + len(_KIN) + 2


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
        *((read(then, bins[..., :_FOLLOWED]) - now[..., :_FOLLOWED]).tanh() for then in earlier(peaks, _LAGS)),
        *(2 * read(then, pitches[..., None]) for then in earlier(curve, _LAGS)),
        *(frame * (then - loudest).tanh() for then in earlier(loudest, _LAGS)),
        2 * related,
        frame * (loudest - 3) / 2,
        height(pitches),
    ]
    return pitches, related[..., 0], torch.cat(features, dim=-1)
