"""The triplet network on MFCCs, after Cífka et al. (2021): clips that sound alike get embeddings that are near."""

import math
from functools import cache
from typing import Literal

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.nn.functional import normalize, pad

from timbrekit.batches import Needs, Pairs
from timbrekit.errors import UserError, unknown_name
from timbrekit.level import INAUDIBLE_RMS, WORKING_RMS
from timbrekit.spectra import mel_db, mfcc
from timbrekit.spectra.precision import full_precision
from timbrekit.spectra.torchaudio_import import torchaudio
from zoo.layers.optimization import one_cycle
from zoo.model import Model

_SAMPLE_RATE, _BANDS = 16_000, 128
_COEFFICIENTS = 96
_FLOOR_DB = -42.0  # about 60 dB under a note at the working level: hiss that is fainter than this is not timbre
_GATE_DB = 35.0  # a frame this far under the loudest has no weight
_CONTEXT = 7  # frames on each side that the convolutions see
SAMPLE_RATE = 16_000
_HOP = 500
_SIZES = (4, 4, 4, 2)  # each block's kernel size and pooling size
_SPAN = math.prod(_SIZES)  # number of frames that the pooling reduces to one: 4 s
_TEMPERATURE = 0.1
_DB_A_UNIT = 16.0  # the log-spectral distance that a distance of 1 between embeddings stands for


# The shipped triplet network: convolutions over MFCCs, averaged over the frames that sound.
# Rests and a clip's length do not count, so one short note and a long phrase are embedded alike.


def floored_mel_db(audio: Tensor) -> Tensor:
    """The mel spectrogram of working-level audio, in dB above the floor, shaped (batch, bands, frames)."""
    return (mel_db(audio, _SAMPLE_RATE, bands=_BANDS) - _FLOOR_DB).clamp_min(0)


class PooledNetwork(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        width = 2 * channels
        self.frames = nn.Sequential(
            *(nn.Conv1d(_COEFFICIENTS, width, 3), nn.BatchNorm1d(width), nn.ReLU()),
            *(nn.Conv1d(width, width, 3, dilation=2), nn.BatchNorm1d(width), nn.ReLU()),
            *(nn.Conv1d(width, width, 3, dilation=4), nn.BatchNorm1d(width), nn.ReLU()),
        )
        self.head = nn.Linear(width + _COEFFICIENTS, channels)

    def forward(self, spectra: Tensor) -> Tensor:
        """An embedding of each `floored_mel_db`."""
        levels = spectra.amax(dim=1, keepdim=True)
        weights = (levels - levels.amax(dim=-1, keepdim=True) + _GATE_DB).clamp(0, _GATE_DB / 2)
        mfccs = _cosines().to(spectra.device) @ spectra / 50
        features = torch.cat([self.frames(pad(mfccs, (_CONTEXT, _CONTEXT))).float(), mfccs.float()], dim=1)
        return self.head((features * weights).sum(dim=-1) / weights.sum(dim=-1)).float()


@cache
def _cosines() -> Tensor:
    with torch.inference_mode(False):
        return torchaudio.functional.create_dct(_COEFFICIENTS, _BANDS, "ortho").T


class Triplet(Model):
    """A network that embeds a clip's MFCCs, trained to tell instruments apart and to say how far apart they are.

    Args:
        channels: Number of channels in each convolutional block, which is also the size of the embedding.
        margin: Margin of the triplet loss: by how much an anchor's cosine similarity to its positive must exceed that
            to a negative.
        learning_rate: Peak learning rate of the one-cycle schedule.
        weight_decay: Weight decay of the AdamW optimiser. 0 turns it off.
        network: Architecture. `published` is that of Cífka et al. (2021): four blocks on MFCCs 2 to 13, which pool 4
            seconds into one. `pooled` reads more MFCCs, and averages over the frames that sound.
        distance_weight: Weight of the loss that makes the distance between two tracks' embeddings predict the
            log-spectral distance between their instruments on one note. It needs the Bach corpus. 0 turns it off.
        contrastive_share: Share of the cosine distance, from 0 to below 1, that comes from a second network of the same
            kind. It learns only to tell instruments apart, by a supervised contrastive loss, and doubles the size of
            the embedding. 0 leaves it out.
    """

    def __init__(
        self,
        channels: int = 64,
        margin: float = 0.1,
        learning_rate: float = 3e-3,
        weight_decay: float = 0.01,
        network: Literal["published", "pooled"] = "published",
        distance_weight: float = 0.0,
        contrastive_share: float = 0.0,
    ) -> None:
        super().__init__()
        if network not in ("published", "pooled"):
            raise unknown_name("network", network, ["published", "pooled"])
        if not 0 <= contrastive_share < 1:
            raise UserError(f"contrastive_share is {contrastive_share}. Give a number from 0 to below 1.")
        self.save_hyperparameters()
        self.margin, self.learning_rate, self.weight_decay = margin, learning_rate, weight_decay
        self.distance_weight, self.contrastive_share = distance_weight, contrastive_share
        build = _PublishedNetwork if network == "published" else PooledNetwork
        self._features = _published_mfccs if network == "published" else floored_mel_db
        self.blocks = build(channels)
        self.contrastive = build(channels) if contrastive_share else None

    @property
    def name(self) -> str:
        return "triplet"

    @property
    def needs(self) -> Needs:
        return Needs("pairs", SAMPLE_RATE, opening=self.distance_weight > 0)

    def forward(self, audio: Tensor) -> Tensor:
        """Embeddings of unit length, shaped (batch, size), of audio shaped (batch, samples)."""
        features = self._features(audio)
        first, share = _embed(self.blocks, features), self.contrastive_share
        if self.contrastive is None:
            return first
        return torch.cat([math.sqrt(1 - share) * first, math.sqrt(share) * _embed(self.contrastive, features)], dim=-1)

    def losses(self, batch: Pairs) -> dict[str, Tensor]:
        """The triplet loss. Each pair is an anchor and its positive; other instruments' positives are its negatives."""
        crops = self._features(torch.cat([batch.first, batch.second]))
        anchors, positives = _embed(self.blocks, crops).chunk(2)
        cosines = anchors @ positives.T
        lead = cosines.diagonal()[:, None] - cosines
        counted = batch.label[:, None] != batch.label
        count = counted.sum().clamp_min(1)
        self.log_metrics({"accuracy": ((lead > 0) & counted).sum() / count})
        losses = {"triplet": ((self.margin - lead).relu() * counted).sum() / count}
        if batch.opening is not None:
            losses["distance"] = self.distance_weight * self._distance_loss(anchors, positives, batch.opening)
        if self.contrastive is not None:
            losses["contrastive"] = _contrastive_loss(_embed(self.contrastive, crops), ~counted)
        return losses

    def _distance_loss(self, anchors: Tensor, positives: Tensor, openings: Tensor) -> Tensor:
        """How far the distances between embeddings are from the log-spectral distances between the tracks' openings.

        The openings are all one note, so their spectra differ by timbre alone. Listeners agree with that distance far
        better than with a network that has only learnt which instruments are the same.
        """
        levels = openings.std(dim=-1, keepdim=True)
        openings = openings * WORKING_RMS / levels.clamp_min(INAUDIBLE_RMS)
        spectra = floored_mel_db(openings).flatten(1)
        wanted = _distances(spectra) / (math.sqrt(spectra.shape[-1]) * _DB_A_UNIT)
        sounds = levels[:, 0] > 0.03 * WORKING_RMS  # a SoundFont's double bass may have no note so high
        known = (sounds[:, None] & sounds).repeat(3, 3)
        embeddings = torch.cat([anchors, positives, _embed(self.blocks, self._features(openings))])
        errors = _distances(embeddings) - wanted.repeat(3, 3)
        return (errors.square() * known).sum() / known.sum().clamp_min(1)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return one_cycle(self, self.learning_rate, self.weight_decay)


def _embed(network: nn.Module, features: Tensor) -> Tensor:
    return normalize(network(features), dim=-1)


def _contrastive_loss(embeddings: Tensor, same: Tensor) -> Tensor:
    """The loss of Khosla et al. (2020) on anchors, then positives. `same` marks the pairs of one instrument."""
    anchors, positives = embeddings.chunk(2)
    log_probabilities = ((anchors @ positives.T).float() / _TEMPERATURE).log_softmax(1)
    return -((log_probabilities * same).sum(1) / same.sum(1)).mean()


def _distances(vectors: Tensor) -> Tensor:
    """The Euclidean distance between each two rows, with a finite gradient where it is 0."""
    with full_precision():
        products = vectors.float() @ vectors.float().T
    squares = products.diagonal()
    return (squares[:, None] + squares - 2 * products).clamp_min(1e-6).sqrt()


def _published_mfccs(audio: Tensor) -> Tensor:
    return mfcc(audio, SAMPLE_RATE, _HOP)[:, 1:]


class _PublishedNetwork(nn.Sequential):
    def __init__(self, channels: int) -> None:
        inputs = (12, channels, channels, channels)
        super().__init__(*(_block(count, channels, size) for count, size in zip(inputs, _SIZES, strict=True)))

    def forward(self, features: Tensor) -> Tensor:
        # The pooling drops what does not fill a span, so the frames are repeated up to a whole number of spans.
        # A remainder of a few frames, as from the centring of a 4 s clip, is dropped instead.
        frames = features.shape[-1]
        spans = max(1, math.ceil((frames - 4) / _SPAN))
        features = features[..., torch.arange(spans * _SPAN, device=features.device) % frames]
        return super().forward(features).float().mean(dim=-1)


def _block(inputs: int, outputs: int, size: int) -> nn.Sequential:
    convolution = nn.Conv1d(inputs, outputs, size)
    nn.init.kaiming_uniform_(convolution.weight, nonlinearity="relu")
    same = nn.ConstantPad1d(((size - 1) // 2, size // 2), 0.0)
    return nn.Sequential(
        same, convolution, nn.BatchNorm1d(outputs, eps=1e-3, momentum=0.01), nn.ReLU(), nn.MaxPool1d(size)
    )
