"""The paper's networks. They take exactly `WINDOW` frames, so other lengths are padded and cut into windows."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn.functional import mse_loss, pad

from timbrekit.cqt import CQT
from timbrekit.symbolic.notes import KEYS
from zoo.bases.disentangling.network import BINS, HOP, SAMPLE_RATE, Codes, Network, pooled
from zoo.layers.optimization import Readout

WINDOW = 312
SIZES = ((KEYS, WINDOW), (44, 156), (22, 78), (11, 39), (5, 19))  # of the input, and after each block
CHANNELS = (16, 32, 64, 128)
FRONT_END = CQT(SAMPLE_RATE, HOP, lowest_hz=27.5, bins=KEYS, per_octave=12, filter_scale=1.0)
_STEPS, _RANGE_DB = SIZES[-1][1], 80


# The published layers, on feature maps shaped (batch, channels, keys, frames) that span one `WINDOW`.


class Encoder(nn.Module):
    """Returns the code, and a skip connection from each block whose index is in `skips`, the deepest first."""

    def __init__(self, inputs: int = 1, skips: Sequence[int] = ()) -> None:
        super().__init__()
        self.blocks = nn.ModuleList(_Down(*sizes) for sizes in pairwise((inputs, *CHANNELS)))
        self.skips = nn.ModuleDict({str(at): nn.Conv2d(CHANNELS[at], CHANNELS[at], 3, padding=1) for at in skips})

    def forward(self, picture: Tensor) -> tuple[Tensor, list[Tensor]]:
        skips: list[Tensor] = []
        for place, block in enumerate(self.blocks):
            picture = block(picture)
            if str(place) in self.skips:
                skips.insert(0, self.skips[str(place)](picture))
        return picture, skips


class _Down(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        first, second = (nn.Conv2d(size, outputs, 3, padding=1) for size in (inputs, outputs))
        self.body = nn.Sequential(first, *_activation(outputs), second, *_activation(outputs))
        self.shortcut = nn.Conv2d(inputs, outputs, 1)
        self.halve = nn.Conv2d(outputs, outputs, 2, stride=2)

    def forward(self, picture: Tensor) -> Tensor:
        return self.halve(self.body(picture) + self.shortcut(picture))


class Decoder(nn.Module):
    """`plan` lists each block's input, skip, hidden and output channels. The last block gives logits."""

    def __init__(self, plan: Sequence[tuple[int, int, int, int]]) -> None:
        super().__init__()
        self.doublers = nn.ModuleList(nn.ConvTranspose2d(inputs, inputs, 2, stride=2) for inputs, *_ in plan)
        self.bodies = nn.ModuleList(
            nn.Sequential(
                nn.ConvTranspose2d(inputs + skip, middle, 3, padding=1),
                *_activation(middle),
                nn.ConvTranspose2d(middle, outputs, 3, padding=1),
                *(_activation(outputs) if number < len(plan) else ()),
            )
            for number, (inputs, skip, middle, outputs) in enumerate(plan, 1)
        )

    def forward(self, code: Tensor, skips: Sequence[Tensor] = ()) -> Tensor:
        for place, (double, body) in enumerate(zip(self.doublers, self.bodies, strict=True)):
            code = body(torch.cat([double(code, output_size=SIZES[-2 - place]), *skips[place : place + 1]], dim=1))
        return code


class Classifier(nn.Module):
    """Maps a code to logits shaped (batch, classes, WINDOW), with no activation.

    The published sizes give 88 keys or 10 instruments. For another number, the frequency axis is folded into channels.
    """

    def __init__(self, classes: int) -> None:
        super().__init__()
        published = {KEYS: ((3, 3, 2), (0, 0, 1)), 10: ((2, 1, 1), (0, 0, 0))}
        self.folds = classes not in published
        heights, margins = published.get(classes, ((1, 1, 1), (0, 0, 0)))
        sizes = (CHANNELS[-1] * SIZES[-1][0], 64, 32, classes) if self.folds else (CHANNELS[-1], 64, 32, 1)
        kernels, paddings = zip(heights, (3, 3, 2), strict=True), zip(margins, (2, 1, 1), strict=True)
        layers: list[nn.Module] = []
        for (inputs, outputs), kernel, padding in zip(pairwise(sizes), kernels, paddings, strict=True):
            layers += [nn.ConvTranspose2d(inputs, outputs, kernel, kernel, padding), nn.BatchNorm2d(outputs)]
        self.layers = nn.Sequential(*layers[:-1])

    def forward(self, code: Tensor) -> Tensor:
        return self.layers(code.flatten(1, 2)[:, :, None] if self.folds else code).flatten(1, 2)


def initialise(module: nn.Module) -> None:
    if isinstance(module, nn.Conv2d | nn.ConvTranspose2d):
        nn.init.xavier_uniform_(module.weight, gain=2**0.5)
        assert module.bias is not None
        nn.init.zeros_(module.bias)


def _activation(channels: int) -> tuple[nn.Module, nn.Module]:
    return nn.BatchNorm2d(channels), nn.LeakyReLU(0.01)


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
