"""The paper's generator and its two critics. All take (batch, bins, frames)."""

from collections.abc import Callable
from itertools import pairwise
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn.functional import batch_norm, conv2d, pad, softplus

from timbrekit.spectra.transforms import reflection_padded
from zoo.timbretron.spectrogram import Moments

Upsampling = Literal["resize", "transposed"]
_LEAST_SIDE = 32  # the fewest bins or frames that survive the strided convolutions


class ResnetGenerator(nn.Module):
    """CycleGAN's generator: two downsampling layers, residual blocks, and two upsampling layers."""

    def __init__(self, width: int, blocks: int, upsampling: Upsampling) -> None:
        super().__init__()
        widths = (width, 2 * width, 4 * width)
        self.layers = nn.Sequential(
            _normed(_Reflected(1, width, 7)),
            *(_normed(nn.Conv2d(narrow, wide, 3, 2, 1)) for narrow, wide in pairwise(widths)),
            *(_Residual(widths[-1]) for _ in range(blocks)),
            *(_doubling(wide, narrow, upsampling) for wide, narrow in pairwise(reversed(widths))),
            _Last(width, 1, 7),
            nn.Tanh(),
        ).apply(_initialise)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]  # a third faster

    @property
    def last(self) -> nn.Module:
        """The convolution before the tanh."""
        return self.layers[-2]

    def forward(self, spectrogram: Tensor, source: Moments, target: Moments) -> Tensor:
        bins, frames = spectrogram.shape[1:]
        padded = _padded(source.scaled(spectrogram), bins + -bins % 4, frames + -frames % 4)
        return target.unscaled(self.layers(padded)[:, 0, :bins, :frames])


class FullCritic(nn.Module):
    """One score for a whole spectrogram of `bins` by `frames`, so that it can compare distant partials."""

    def __init__(self, width: int, bins: int, frames: int) -> None:
        super().__init__()
        widths = (1, width, 2 * width, 4 * width, 8 * width, 8 * width)
        self.shape = (max(bins, _LEAST_SIDE), max(frames, _LEAST_SIDE))
        self.layers = nn.Sequential(
            *(nn.Sequential(nn.Conv2d(*pair, 4, 2, 1), nn.LeakyReLU(0.2)) for pair in pairwise(widths)),
            nn.Flatten(),
            nn.Linear(widths[-1] * (self.shape[0] // 32) * (self.shape[1] // 32), 1),
        ).apply(_initialise)

    def forward(self, scaled: Tensor) -> Tensor:
        return self.layers(_padded(scaled, *self.shape))


class PatchCritic(nn.Module):
    """CycleGAN's PatchGAN discriminator: a score for each patch of 70 bins by 70 frames."""

    def __init__(self, width: int) -> None:
        super().__init__()
        layers: list[nn.Module] = [nn.Conv2d(1, width, 4, 2, 1), nn.LeakyReLU(0.2)]
        for narrow, stride in ((width, 2), (2 * width, 2), (4 * width, 1)):
            layers += [nn.Conv2d(narrow, 2 * narrow, 4, stride, 1), nn.InstanceNorm2d(2 * narrow), nn.LeakyReLU(0.2)]
        self.layers = nn.Sequential(*layers, nn.Conv2d(8 * width, 1, 4, 1, 1), nn.Flatten()).apply(_initialise)

    def forward(self, scaled: Tensor) -> Tensor:
        return self.layers(_padded(scaled, *scaled.shape[1:]))


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(_normed(_Reflected(width, width, 3)), _Reflected(width, width, 3), _InstanceNorm())

    def forward(self, features: Tensor) -> Tensor:
        return features + self.layers(features)


class _InstanceNorm(nn.Module):
    """The same as `nn.InstanceNorm2d`, which would copy its input out of the channels-last layout."""

    def forward(self, features: Tensor) -> Tensor:
        return torch.cat([batch_norm(one, None, None, training=True) for one in features.split(1)])


class _Reflected(nn.Conv2d):
    """A convolution with reflection padding, which keeps the size."""

    def forward(self, features: Tensor) -> Tensor:
        return super().forward(reflection_padded(features, self.kernel_size[0] // 2, dims=2))


class _Last(nn.Conv2d):
    """A convolution to one channel, with reflection padding.

    A CPU takes as long for one output channel as for sixteen. So each row of the kernel gives a channel of its own, and
    those are shifted and summed.
    """

    def forward(self, features: Tensor) -> Tensor:
        assert self.bias is not None
        size, bins = self.kernel_size[0], features.shape[2]
        rows = conv2d(reflection_padded(features, size // 2, dims=2), self.weight.transpose(0, 2)).float()
        return sum((rows[:, row, None, row : row + bins] for row in range(size)), self.bias)


def _padded(images: Tensor, bins: int, frames: int) -> Tensor:
    """Pad to (batch, 1, bins, frames), and to at least `_LEAST_SIDE`, by repeating the last row and column."""
    more = (max(frames, _LEAST_SIDE) - images.shape[2], max(bins, _LEAST_SIDE) - images.shape[1])
    return pad(images[:, None], (0, more[0], 0, more[1]), "replicate")


def _normed(layer: nn.Conv2d | nn.ConvTranspose2d) -> nn.Module:
    return nn.Sequential(layer, _InstanceNorm(), nn.ReLU())


def _doubling(inputs: int, outputs: int, upsampling: Upsampling) -> nn.Module:
    if upsampling == "transposed":
        return _normed(nn.ConvTranspose2d(inputs, outputs, 3, 2, 1, output_padding=1))
    return nn.Sequential(nn.Upsample(scale_factor=2), _normed(_Reflected(inputs, outputs, 3)))


def _initialise(layer: nn.Module) -> None:
    if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d | nn.Linear):
        assert layer.bias is not None
        nn.init.normal_(layer.weight, std=0.02)
        nn.init.zeros_(layer.bias)


# The adversarial losses, and the schedules.


def logistic_loss(scores: Tensor, real: bool) -> Tensor:
    """The non-saturating GAN loss of a discriminator's `scores` against the label real, or else the label fake."""
    return softplus(-scores.float() if real else scores.float()).mean()


def gradient_penalty(critic: Callable[[Tensor], Tensor], real: Tensor, made: Tensor) -> Tensor:
    """The mean of (gradient norm - 1)^2, at a random point between each real example and a generated one."""
    between = torch.lerp(real, made, torch.rand_like(real[:, :1, :1])).detach().requires_grad_()
    (gradients,) = torch.autograd.grad(critic(between).mean(1).sum(), between, create_graph=True)
    return (gradients.flatten(1).norm(dim=1) - 1).square().mean()


def held_then_falling(step: int, hold: int, end: int) -> float:
    """A schedule's factor: 1 up to step `hold`, then falling linearly to 0 at step `end`."""
    return 1.0 if step <= hold else max(end - step, 0) / max(end - hold, 1)


def warming(step: int, steps: int) -> float:
    """The warm-up factor, which rises exponentially from 0.01 to 1 over `steps` steps."""
    return 0.01 ** max(1 - step / steps, 0) if steps else 1.0
