"""Our adaptation of TimbreTron, whose generator filters its input in place of generating a spectrogram."""

from dataclasses import replace
from typing import Any, Literal, cast

from torch import Tensor, nn

from timbrekit.batches import Domains
from timbrekit.errors import UserError
from zoo.layers.pitch_range import Register, survey
from zoo.method import Request
from zoo.timbretron.cyclegan.compact import ColumnCritic, FilterGenerator
from zoo.timbretron.module import DOMAINS, TimbreTron
from zoo.timbretron.register import salient_hz
from zoo.timbretron.spectrogram import SAMPLE_RATE
from zoo.timbretron.wavenet.gate import gated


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
