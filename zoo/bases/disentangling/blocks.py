"""The published layers, on feature maps shaped (batch, channels, keys, frames) that span one `WINDOW`."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from timbrekit.symbolic.piano_roll import KEYS

WINDOW = 312
SIZES = ((KEYS, WINDOW), (44, 156), (22, 78), (11, 39), (5, 19))  # of the input, and after each block
CHANNELS = (16, 32, 64, 128)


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
