"""The paper's networks. They take exactly `WINDOW` frames, so other lengths are padded and cut into windows."""

import math
from collections.abc import Mapping, Sequence
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn.functional import mse_loss, pad

from timbrekit.cqt import CQT
from timbrekit.symbolic.piano_roll import KEYS
from zoo.bases.disentangling.blocks import SIZES, WINDOW, Classifier, Decoder, Encoder, initialise
from zoo.bases.disentangling.network import BINS, HOP, SAMPLE_RATE, Codes, Network
from zoo.bases.disentangling.objective import pooled
from zoo.layers.muon import Readout

FRONT_END = CQT(SAMPLE_RATE, HOP, lowest_hz=27.5, bins=KEYS, per_octave=12, filter_scale=1.0)
_STEPS, _RANGE_DB = SIZES[-1][1], 80


class PublishedNetwork(Network):
    """The paper's network around a model's own `encoders` and `decoder`, with a classifier for each of `classes`.

    If it `pools`, the roll decoder and the classifiers end in a maximum over each pair of frames. If it `rebuilds_cqt`,
    DuoAE's decoder has the input as its target, and the roll comes from the two classifiers.
    """

    def __init__(
        self,
        encoders: Sequence[Encoder],
        decoder: Decoder,
        classes: Mapping[str, int],
        instruments: int,
        editor: bool,
        pools: bool,
        rebuilds_cqt: bool = False,
    ) -> None:
        super().__init__()
        self.pools, self.rebuilds_cqt = pools, rebuilds_cqt
        self.standardise = nn.BatchNorm1d(KEYS, affine=False, momentum=None)
        self.encoders, self.decoder = nn.ModuleList(encoders), decoder
        self.classifiers = nn.ModuleDict({name: _Reader(size, pools) for name, size in classes.items()})
        self.editor = _Editor(instruments) if editor else None
        self.apply(initialise).to(memory_format=torch.channels_last)  # type: ignore[call-overload]  # a third faster

    def input_features(self, audio: Tensor) -> Tensor:
        """The standardised log CQT, shaped (batch, KEYS, frames) and padded to a whole number of windows."""
        decibels = 20 * FRONT_END(audio).abs().clamp_min(1e-5).log10()
        scaled = ((decibels - decibels.amax((1, 2), keepdim=True).clamp_min(-20)) / _RANGE_DB + 1).relu()
        return self.standardise(_padded(scaled))

    def encode(self, features: Tensor) -> Codes:
        (timbre, skips), *others = (encoder(_cut(features[:, None], WINDOW)) for encoder in self.encoders)
        pitch = [code for code, _ in others] or skips
        return Codes(_joined(timbre, len(features)), tuple(_joined(part, len(features)) for part in pitch))

    def decode(self, codes: Codes, frames: int) -> Tensor:
        if self.rebuilds_cqt:  # every instrument that plays gets every key that sounds
            timbre = _joined(_lasting(codes.timbre, frames), len(codes.timbre))
            instruments = self.classifiers["instruments"](timbre, frames)
            return instruments[:, :, None].minimum(self.classifiers["pitches"](codes.pitch[0], frames)[:, None])
        logits = self._decoded(codes, frames)
        return (pooled(logits) if self.pools else logits)[..., :frames]

    def cqt_loss(self, codes: Codes, features: Tensor, frames: int) -> Tensor:
        return mse_loss(self._decoded(codes, frames)[:, 0, :, :frames].float(), features[..., :frames].float())

    def steps_of(self, frames: int) -> int:
        return max(frames * _STEPS // WINDOW, 1)

    def _decoded(self, codes: Codes, frames: int) -> Tensor:
        timbre, windows = _lasting(codes.timbre, frames), math.ceil(frames / WINDOW)
        pitch = [_cut(part, part.shape[-1] // windows) for part in codes.pitch]
        output = self.decoder(torch.cat([timbre, *pitch], 1)) if len(self.encoders) > 1 else self.decoder(timbre, pitch)
        return _joined(output, len(codes.timbre))


class _Reader(Classifier):
    """A classifier for codes of any length. While its weights are frozen, so are its batch-norm statistics."""

    def __init__(self, classes: int, pools: bool) -> None:
        super().__init__(classes)
        self.pools, self.frozen = pools, False

    def requires_grad_(self, requires_grad: bool = True) -> Self:
        self.frozen = not requires_grad
        return super().requires_grad_(requires_grad)

    def forward(self, code: Tensor, frames: int = WINDOW) -> Tensor:
        self.layers.train(self.training and not self.frozen)
        logits = _joined(super().forward(_cut(code, _STEPS)), len(code))
        return (pooled(logits) if self.pools else logits)[..., :frames]


class _Editor(nn.Module):
    def __init__(self, instruments: int) -> None:
        super().__init__()
        self.encoder = Encoder(instruments, skips=[2])
        self.decoder = Decoder(wide_plan(16, skip=64))
        self.spectrum = Readout(16 * KEYS, BINS)

    def forward(self, roll: Tensor, timbre: Tensor) -> Tensor:
        code, skips = self.encoder(_cut(_padded(roll), WINDOW))
        picture = self.decoder(torch.cat([_lasting(timbre, roll.shape[-1]), code], dim=1), skips)
        return self.spectrum(_joined(picture, len(roll))[..., : roll.shape[-1]].flatten(1, 2).mT).relu()


def wide_plan(outputs: int, skip: int = 0) -> list[tuple[int, int, int, int]]:
    """The blocks of a decoder that takes two codes."""
    return [(256, skip, 128, 128), (128, 0, 64, 64), (64, 0, 32, 32), (32, 0, 16, outputs)]


def _padded(series: Tensor) -> Tensor:
    return pad(series, (0, -series.shape[-1] % WINDOW))


def _lasting(timbre: Tensor, frames: int) -> Tensor:
    """The timbre code, repeated or cropped to the windows that cover `frames`, and cut into those windows."""
    steps = torch.arange(math.ceil(frames / WINDOW) * _STEPS, device=timbre.device)
    return _cut(timbre.index_select(-1, steps % timbre.shape[-1]), _STEPS)


def _cut(series: Tensor, length: int) -> Tensor:
    """Split the last axis into segments of `length`, each of which becomes an example in the batch."""
    return series.unflatten(-1, (-1, length)).movedim(-2, 1).flatten(0, 1)


def _joined(stretches: Tensor, batch: int) -> Tensor:
    return stretches.unflatten(0, (batch, -1)).movedim(1, -2).flatten(-2)
