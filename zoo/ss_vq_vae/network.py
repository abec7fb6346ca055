"""The interface of SS-VQ-VAE's networks, and the paper's network, whose channels are the spectrogram's bins."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import linear, pad

from timbrekit.errors import UserError
from timbrekit.spectra import griffin_lim, stft
from timbrekit.spectra.torchaudio_import import torchaudio
from timbrekit.spectra.transforms import with_steady_phases
from zoo.layers.basic import GRU
from zoo.layers.quantiser import Quantised, Quantiser

SAMPLE_RATE, FFT, WINDOW, HOP = 16_000, 2048, 2000, 500
BINS = FFT // 2 + 1
_STYLE_KERNEL = 4


# The paper's magnitude spectrogram, shaped (..., frames, bins), and its inversion by Griffin-Lim.


def magnitudes_of(audio: Tensor, hop: int = HOP) -> Tensor:
    spectra = stft(audio, FFT, hop, _window(audio.device)).mT
    return spectra.real.square().addcmul_(spectra.imag, spectra.imag).sqrt_()  # `abs` takes several times as long


def magnitudes_an_octave_down(audio: Tensor) -> Tensor:
    """`magnitudes_of` the audio at half its speed, in the frames that it had at full speed."""
    return magnitudes_of(torchaudio.functional.resample(audio, 1, 2, 32))[::2]


def magnitudes_an_octave_up(audio: Tensor) -> Tensor:
    """`magnitudes_of` the audio at twice its speed, in the frames that it had at its own speed."""
    return magnitudes_of(torchaudio.functional.resample(audio, 2, 1, 32), HOP // 2)[: 1 + len(audio) // HOP]


def audio_of(magnitudes: Tensor, samples: int, rounds: int, steady: bool) -> Tensor:
    start = with_steady_phases(magnitudes.T, HOP) if steady else magnitudes.T
    return griffin_lim(start, HOP, samples, rounds, window=_window(magnitudes.device))


def _window(device: torch.device) -> Tensor:
    return pad(torch.hann_window(WINDOW, device=device), ((FFT - WINDOW) // 2,) * 2)


@dataclass(frozen=True)
class Content:
    """Codes shaped (batch, steps) or, with their `pitches` on the salience grid, (batch, frames, voices)."""

    codes: Quantised
    pitches: Tensor | None = None


class Network(nn.Module):
    """The interface that `SSVQVAE` uses. Magnitudes are (batch, frames, bins), and a style vector is (batch, size)."""

    quantiser: Quantiser
    frames_a_code: int

    def encode(self, magnitudes: Tensor) -> Content:
        raise NotImplementedError

    def describe(self, magnitudes: Tensor, content: Content | None = None) -> Tensor:
        """The style vector of `magnitudes`. Passing their `content`, if it is known, may save encoding them again."""
        raise NotImplementedError

    def decode(self, vectors: Tensor, pitches: Tensor | None, style: Tensor, frames: int) -> Tensor:
        """The reconstructed spectrogram as ln(1 + magnitude), shaped (batch, frames, bins)."""
        raise NotImplementedError

    def activity(self, vectors: Tensor) -> Tensor:
        """The mean number of active notes in a frame, or 0 for a network whose codes are not notes."""
        return vectors.new_zeros(())


class BinNetwork(Network):
    """The paper's network: one-dimensional convolutions and GRUs, with `width` hidden channels.

    The last GRU has a unit for each bin, or `head_width` units whose output is projected to the bins.
    """

    frames_a_code = 4

    def __init__(self, width: int, quantiser: Quantiser, head_width: int | None = None) -> None:
        super().__init__()
        self.quantiser = quantiser
        size = quantiser.codebook.shape[1]
        self.content_encoder = nn.Sequential(
            nn.Conv1d(BINS, width, 4, 2, 2),
            _activated(width, nn.Conv1d(width, size, 4, 2, 2)),
            _Residual(_activated(size, nn.Conv1d(size, size, 1))),
            nn.BatchNorm1d(size),
        )
        self.style_encoder = nn.Sequential(
            nn.Conv1d(BINS, width, _STYLE_KERNEL, 2),
            _Residual(_activated(width, nn.Conv1d(width, width, 1))),
            _activated(width, _GRU(width)),
        )
        self.decoder = nn.ModuleList([_doubling(size + width, width), _doubling(2 * width, width)])
        self.head = nn.Sequential(
            _activated(width, _Pointwise(width, BINS)),
            _Residual(_activated(BINS, _GRU(BINS, head_width))),
            nn.ReLU(),
        )

    def encode(self, magnitudes: Tensor) -> Content:
        if self.training and len(magnitudes) < 2:
            raise UserError("in a batch of one, batch norm wipes out the style. Set --data.batch_size to 2 or more.")
        return Content(self.quantiser(self.content_encoder(magnitudes.log1p().mT).mT))

    def describe(self, magnitudes: Tensor, content: Content | None = None) -> Tensor:
        if magnitudes.shape[1] < _STYLE_KERNEL:
            shortest = (_STYLE_KERNEL - 1) * HOP / SAMPLE_RATE
            raise UserError(f"the style encoder needs a clip of {shortest:.3f} s or more. Give a longer one.")
        return self.style_encoder(magnitudes.log1p().mT)[..., -1]

    def decode(self, vectors: Tensor, pitches: Tensor | None, style: Tensor, frames: int) -> Tensor:
        maps = vectors.mT
        for stage in self.decoder:
            maps = stage(torch.cat([maps, style[..., None].expand(-1, -1, maps.shape[-1])], dim=1))
        return self.head(maps)[..., :frames].mT


def _activated(channels: int, layer: nn.Module) -> nn.Module:
    return nn.Sequential(nn.BatchNorm1d(channels), nn.LeakyReLU(0.1), layer)


def _doubling(channels: int, width: int) -> nn.Module:
    return nn.Sequential(
        _activated(channels, _Pointwise(channels, width)),
        _Residual(_activated(width, _GRU(width))),
        _activated(width, _Upsampling(width)),
    )


class _Pointwise(nn.ConvTranspose1d):
    """A transposed convolution of size 1, as a matrix product: torch's own is several times slower on a CPU."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 1)

    def forward(self, maps: Tensor, output_size: list[int] | None = None) -> Tensor:
        return linear(maps.mT, self.weight[..., 0].T, self.bias).mT


class _Upsampling(nn.ConvTranspose1d):
    """A transposed convolution that turns n frames into 2n - 1, as one matrix product for the same reason."""

    def __init__(self, width: int) -> None:
        super().__init__(width, width, 4, 2, 2, output_padding=1)

    def forward(self, maps: Tensor, output_size: list[int] | None = None) -> Tensor:
        assert self.bias is not None
        frames = maps.mT
        with_next = torch.cat([frames, pad(frames[:, 1:], (0, 0, 0, 1))], dim=-1)
        weight = torch.cat([self.weight[..., 2:], self.weight[..., :2]]).mT.flatten(1)
        return linear(with_next, weight.T, self.bias.repeat(2)).unflatten(-1, (2, -1)).flatten(1, 2)[:, :-1].mT


class _Residual(nn.Module):
    def __init__(self, inner: nn.Module) -> None:
        super().__init__()
        self.inner = inner

    def forward(self, maps: Tensor) -> Tensor:
        return maps + self.inner(maps)


class _GRU(nn.Module):
    """A GRU over (batch, channels, frames), the layout that the convolutions use."""

    def __init__(self, width: int, units: int | None = None) -> None:
        super().__init__()
        self.gru = GRU(width, units or width, batch_first=True)
        self.projection = nn.Linear(units, width) if units else nn.Identity()

    def forward(self, maps: Tensor) -> Tensor:
        return self.projection(self.gru(maps.mT)[0]).mT
