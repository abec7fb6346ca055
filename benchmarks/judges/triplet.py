"""The MFCC triplet network of Cífka et al. (2021): clips of one instrument get embeddings that point the same way."""

import math

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.nn.functional import normalize

from timbrekit.batches import Needs, Pairs
from timbrekit.spectra import mfcc
from zoo.layers.schedule import one_cycle
from zoo.model import Model

SAMPLE_RATE = 16_000
_HOP = 500
_SIZES = (4, 4, 4, 2)  # each block's kernel size and pooling size
_SPAN = math.prod(_SIZES)  # number of frames that the pooling reduces to one: 4 s


class Triplet(Model):
    """Four convolutional blocks on MFCCs 2 to 13, then the mean over time.

    Args:
        channels: Number of channels in each convolutional block, which is also the size of the embedding.
        margin: Margin of the triplet loss: by how much an anchor's cosine similarity to its positive must exceed that
            to a negative.
        learning_rate: Peak learning rate of the one-cycle schedule.
        weight_decay: Weight decay of the AdamW optimiser. 0 turns it off.
    """

    def __init__(
        self, channels: int = 64, margin: float = 0.1, learning_rate: float = 3e-3, weight_decay: float = 0.01
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.margin, self.learning_rate, self.weight_decay = margin, learning_rate, weight_decay
        inputs = (12, channels, channels, channels)
        self.blocks = nn.Sequential(
            *(_block(count, channels, size) for count, size in zip(inputs, _SIZES, strict=True))
        )

    @property
    def name(self) -> str:
        return "triplet"

    @property
    def needs(self) -> Needs:
        return Needs("pairs", SAMPLE_RATE)

    def forward(self, audio: Tensor) -> Tensor:
        """Embeddings of unit length, shaped (batch, channels), of audio shaped (batch, samples)."""
        features = mfcc(audio, SAMPLE_RATE, _HOP)[:, 1:]
        # The pooling drops what does not fill a span, so the frames are repeated up to a whole number of spans.
        # A remainder of a few frames, as from the centring of a 4 s clip, is dropped instead.
        frames = features.shape[-1]
        spans = max(1, math.ceil((frames - 4) / _SPAN))
        features = features[..., torch.arange(spans * _SPAN, device=audio.device) % frames]
        return normalize(self.blocks(features).float().mean(dim=-1), dim=-1)

    def losses(self, batch: Pairs) -> dict[str, Tensor]:
        """The triplet loss. Each pair is an anchor and its positive; other instruments' positives are its negatives."""
        anchors, positives = self(torch.cat([batch.first, batch.second])).chunk(2)
        cosines = anchors @ positives.T
        lead = cosines.diagonal()[:, None] - cosines
        counted = batch.label[:, None] != batch.label
        count = counted.sum().clamp_min(1)
        self.log_metrics({"accuracy": ((lead > 0) & counted).sum() / count})
        return {"triplet": ((self.margin - lead).relu() * counted).sum() / count}

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return one_cycle(self, self.learning_rate, self.weight_decay)


def _block(inputs: int, outputs: int, size: int) -> nn.Sequential:
    convolution = nn.Conv1d(inputs, outputs, size)
    nn.init.kaiming_uniform_(convolution.weight, nonlinearity="relu")
    same = nn.ConstantPad1d(((size - 1) // 2, size // 2), 0.0)
    return nn.Sequential(
        same, convolution, nn.BatchNorm1d(outputs, eps=1e-3, momentum=0.01), nn.ReLU(), nn.MaxPool1d(size)
    )
