"""Our adaptation of TimbreTron, whose generator filters its input in place of generating a spectrogram."""

from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, interpolate, leaky_relu, pad

from timbrekit.batches import Domains
from timbrekit.errors import UserError
from zoo.layers.basic import DilatedConv2d
from zoo.layers.pitch_range import Register, survey
from zoo.method import Request
from zoo.timbretron.module import DOMAINS, TimbreTron
from zoo.timbretron.spectrogram import SAMPLE_RATE, FrontEnd, Moments, salient_hz
from zoo.timbretron.vocoders import gated

_CELL = (4, 2)  # the bins and frames that share a gain. In the CQT, a semitone by 32 ms
_BELOW, _ABOVE = 48, 36  # receptive field in cells. In the CQT it reaches from a 16th harmonic to its fundamental
_OVERTONES = 32


# A generator and a critic that train in minutes on a CPU. Both take (batch, bins, frames).


class FilterGenerator(nn.Module):
    """Predicts two smooth gain masks instead of a spectrogram: one for the input, and one for its overtones.

    It starts near the identity and cannot move a partial, so it need not learn to keep the notes.
    """

    overtones: Tensor

    def __init__(self, front_end: FrontEnd, width: int, blocks: int) -> None:
        super().__init__()
        self.front_end = front_end
        self.register_buffer("overtones", overtone_matrix(front_end.hz), persistent=False)
        self.survey = nn.Linear(_BELOW + 1 + _ABOVE, width)
        self.places = nn.Parameter(0.3 * torch.randn(-(-front_end.bins // _CELL[0]), width))
        self.blocks = nn.Sequential(*(_Block(width, 2 ** (number % 3)) for number in range(blocks)))
        self.gains = nn.Conv2d(width, 2, 1)
        for tensor in self.gains.parameters():
            nn.init.zeros_(tensor)

    def forward(self, spectrogram: Tensor, source: Moments, target: Moments) -> Tensor:
        bins, frames = spectrogram.shape[1:]
        magnitudes = self.front_end.to_magnitudes(spectrogram)
        cells = avg_pool2d(pad(magnitudes, (0, -frames % _CELL[1], 0, -bins % _CELL[0])), _CELL)
        scaled = 3 * source.scaled(self.front_end.of_magnitudes(cells)).mT
        features = self.survey(pad(scaled, (_BELOW, _ABOVE)).unfold(-1, _BELOW + 1 + _ABOVE, 1)) + self.places
        gains = self.gains(self.blocks(features.permute(0, 3, 1, 2))).mT.float().contiguous()
        gains = (6 * (gains / 6).tanh()).exp()
        kept, added = interpolate(gains, scale_factor=_CELL, mode="bilinear")[..., :bins, :frames].unbind(1)
        return self.front_end.of_magnitudes(kept * magnitudes + 0.05 * added * (self.overtones @ magnitudes))


class ColumnCritic(nn.Module):
    """A score for every few frames, from all of their bins at once."""

    def __init__(self, width: int, bins: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv1d(bins, width, 2, 2, 1, padding_mode="replicate"),
            nn.LeakyReLU(0.2),
            nn.Conv1d(width, width, 3, 1, 1),
            nn.LeakyReLU(0.2),
            nn.Conv1d(width, width, 3, 2, 1),
            nn.LeakyReLU(0.2),
            nn.Conv1d(width, 1, 1),
            nn.Flatten(),
        )

    def forward(self, scaled: Tensor) -> Tensor:
        return self.layers(scaled)


class _Block(nn.Module):
    """On (batch, width, time, frequency): a cell receives its neighbours in time, and the mean of its whole frame."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.near = DilatedConv2d(width, width, (3, 1), padding=(dilation, 0), dilation=(dilation, 1))
        self.whole = nn.Conv2d(width, width, 1)
        self.out = nn.Conv2d(width, width, 1)

    def forward(self, features: Tensor) -> Tensor:
        active = leaky_relu(features, 0.2)
        return features + self.out(leaky_relu(self.near(active) + self.whole(active.mean(3, keepdim=True)), 0.2))


def overtone_matrix(hz: np.ndarray) -> Tensor:
    """(bins, bins): copies a spectrum to each integer multiple of its frequencies, divided by that multiple."""
    matrix, rows = np.zeros((len(hz), len(hz) + 1)), np.arange(len(hz))
    for multiple in range(2, _OVERTONES + 1):
        positions, reached = np.interp(hz / multiple, hz, rows), hz / multiple >= hz[0]
        matrix[rows, positions.astype(int)] += reached * (1 - positions % 1) / multiple
        matrix[rows, positions.astype(int) + 1] += reached * (positions % 1) / multiple
    return torch.tensor(matrix[:, :-1], dtype=torch.float32)


class AdaptedTimbreTron(TimbreTron):
    """TimbreTron with our changes, each of which is off by default. It takes the arguments of `TimbreTron` too.

    Args:
        generator: Generator architecture. `resnet` is the paper's, which outputs a whole spectrogram. `filter` is a
            small network of `width` channels that predicts gains for the input and for its overtones, and ignores
            `upsampling`.
        critic: Discriminator architecture. It scores the `full` spectrogram, each `patch` of 70 bins by 70 frames, or
            each `column` of all bins and a few frames.
        cqt_bins: Number of CQT bins, counted up from C1 at 48 to an octave. The paper's 336 end at 4.1 kHz, and 380 at
            7.8 kHz. It has no effect on the STFT.
        floor: Constant added to the spectrogram's magnitudes before their logarithm is taken. It must be above 0.
        vocoder: The vocoder that the exported weights use, unless a variant names another. Examples and validation
            scores in training always use Griffin-Lim.
        rounds: Number of Griffin-Lim iterations, when Griffin-Lim is the vocoder.
        gate: Whether a noise gate lowers the WaveNet's output in the input's long rests.
        follow_dynamics: Whether each note of the output is brought to the level of the input's note.
        follow_register: Whether `--octave auto` moves music into the middle 90 % of the target's training pitches, by
            shifting its CQT. If false, it stays where it is. It has no effect on the STFT.
    """

    addable = ("pitch_ranges",)

    def __init__(
        self,
        *,
        generator: Literal["resnet", "filter"] = "resnet",
        critic: Literal["full", "patch", "column"] = "full",
        cqt_bins: int = 336,
        floor: float = 1e-5,
        vocoder: Literal["griffin-lim", "wavenet"] = "wavenet",
        rounds: int = 100,
        gate: bool = False,
        follow_dynamics: bool = False,
        follow_register: bool = False,
        **paper: Any,
    ) -> None:
        if rounds < 0:
            raise UserError("rounds must be 0 or more.")
        if paper.get("last_rate_scale", 1) != 1 and generator != "resnet":
            raise UserError("last_rate_scale is only for generator: resnet.")
        self.cqt_bins, self.floor, self.rounds, self.follow_dynamics = cqt_bins, floor, rounds, follow_dynamics
        super().__init__(critic=cast(Any, critic), **paper)
        follows = follow_register and self.front_end.transform == "cqt"
        self.pitch_ranges = nn.ModuleList(Register(middle=True) for _ in DOMAINS if follows)

    def make_generator(self, width: int, blocks: int) -> nn.Module:
        if self.hparams["generator"] == "filter":
            return FilterGenerator(self.front_end, width, blocks)
        return super().make_generator(width, blocks)

    def make_discriminator(self, width: int) -> nn.Module:
        if self.hparams["critic"] == "column":
            return ColumnCritic(width, self.front_end.bins)
        return super().make_discriminator(width)

    def spectrograms(self, batch: Domains) -> list[Tensor]:
        if self.training and self.pitch_ranges:
            for domain, audio in zip(DOMAINS, (batch.source, batch.target), strict=True):
                self._pitch_range(domain).observe(salient_hz(audio))
        return super().spectrograms(batch)

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        if request.octave == "auto" and self.pitch_ranges and self.towards is not None:
            pitches_hz = salient_hz(survey(content, SAMPLE_RATE)[None]).cpu()
            request = replace(request, octave=self._pitch_range(self.towards).best_octave(pitches_hz))
        return super().plan(content, reference, request)

    def transfer(self, content: Tensor, reference: Tensor | None = None, octave: int = 0) -> Tensor:
        sound = super().transfer(content, reference, octave)
        return gated(sound, content.cpu().numpy()) if self.vocoder.wavenet and self.hparams["gate"] else sound

    def _pitch_range(self, domain: int) -> Register:
        return cast(Register, self.pitch_ranges[domain])
