"""Our adaptation of the VQ timbre auto-encoder, which encodes each frame's pitch salience."""

from dataclasses import replace
from typing import Any, Literal

import torch
from torch import Tensor, nn

from timbrekit.batches import Clips
from timbrekit.errors import UserError
from timbrekit.level import WORKING_RMS
from zoo.layers.pitch_range import survey
from zoo.layers.spectral_loss import spectral_loss
from zoo.method import Request
from zoo.vq_timbre import network
from zoo.vq_timbre.module import Encoding, VQTimbre
from zoo.vq_timbre.network import FilterDecoder

_HELD, _ATTACK = 32, 4  # frames for which a code is sustained, and frames of its attack, which are dropped
_HEADROOM = 6.0  # a gain that lets a filter of one narrow peak reach the working level
_QUIET_START = -4.0  # the filter head's bias that makes up for that gain


class AdaptedVQTimbre(VQTimbre):
    """The VQ timbre auto-encoder with our changes, each off by default. It takes the arguments of `VQTimbre` too.

    Args:
        front_end: The encoder's input for each frame. `waveform` is the windowed audio, as in the paper. `salience` is
            its pitch salience, which differs far less between instruments.
        tied_filter: Whether the noise filter has one value for each STFT bin. If false, it has separate values for the
            real and imaginary parts, as in the paper.
        codes_from_data: Whether the codebook starts from the encoder's outputs for the first batch. If false, the codes
            start small and random.
        colour_db: Standard deviation, in dB, of the random equalisation that augments the encoder's input in training.
            0 disables it. Any other value needs the `salience` front end.
        dull: Probability, from 0 to 1, that the encoder's input loses most of its overtones in training. Without that,
            a hum or a whistle may get the code of a note an octave or a twelfth lower.
        sum_bins: Whether the spectral loss sums over each frame's bins. If false, it averages over them, and its
            gradient is then far smaller than those of the perceptual and commitment losses.
        log_weight: Weight of the spectral loss's log-magnitude term, relative to its linear term. 0 disables it.
        log_floor: Constant added to the STFT magnitudes before the logarithm in the spectral loss's log-magnitude term.
        hold_filters: Whether descriptor-driven synthesis gives each code its steady-state filter, which avoids an
            attack at each change of code. If false, it decodes the sequence of codes, as in the paper.
        auto_octave: Whether an octave of `auto` moves the tune into the register of the training data. If false, the
            input is encoded as it is, unless a number of octaves is given.
        middle_register: Whether `--octave auto` moves a tune into the middle 90 % of the training pitches. If false, it
            moves only a tune that lies outside 99 % of them.
        follow_tuning: Whether input in another tuning is resampled to A = 440 Hz, and the output back again.
        follow_dynamics: Whether each note of the output is brought to the level of the input's note.
    """

    def __init__(
        self,
        *,
        front_end: Literal["waveform", "salience"] = "waveform",
        tied_filter: bool = False,
        codes_from_data: bool = False,
        colour_db: float = 0.0,
        dull: float = 0.0,
        sum_bins: bool = True,
        log_weight: float = 0.0,
        log_floor: float = 0.01,
        hold_filters: bool = False,
        auto_octave: bool = False,
        middle_register: bool = False,
        follow_tuning: bool = False,
        follow_dynamics: bool = False,
        **paper: Any,
    ) -> None:
        self.by_salience, self.codes_from_data = front_end == "salience", codes_from_data
        if colour_db and not self.by_salience:
            raise UserError("colour_db needs front_end: salience. Change one of them.")
        self.frame_size = network.SALIENCE_POINTS if self.by_salience else self.frame_size
        self.filter_size = network.BINS if tied_filter else self.filter_size
        super().__init__(**paper)
        self.colour_db, self.log_weight, self.log_floor = colour_db, log_weight, log_floor
        self.follow_tuning, self.follow_dynamics = follow_tuning, follow_dynamics
        self.pitch_range.middle = middle_register

    def make_decoder(self, code_size: int, width: int, depth: int) -> None:
        # Salience carries no level, so without a gain head the level must enter the latent some other way.
        self.level_head = nn.Linear(1, code_size) if self.by_salience and self.gain_head is None else None
        if not self.by_salience:
            return super().make_decoder(code_size, width, depth)
        self.decoder = FilterDecoder(code_size, width, depth, self.filter_size)
        nn.init.constant_(self.decoder.head.bias, _QUIET_START)
        return None

    def encode(self, audio: Tensor, octave: int = 0) -> Encoding:
        frames = network.waveform_frames(audio)
        levels, colour_db = network.frame_levels(frames), self.colour_db if self.training else 0.0
        frames = network.waveform_frames(audio, octave) if octave else frames
        if self.training and self.hparams["dull"]:
            frames = network.dulled(frames, self.hparams["dull"])
        if not self.by_salience:
            return self.encode_frames(frames)
        encoding = self.encode_frames(network.salience_frames(frames, colour_db))
        if self.level_head is not None:
            return replace(encoding, vectors=encoding.vectors + self.level_head((levels / WORKING_RMS + 1e-4).log10()))
        assert encoding.gains is not None
        return replace(encoding, gains=encoding.gains * levels / WORKING_RMS)

    def filter_noise(self, filters: Tensor, gains: Tensor | None, samples: int) -> Tensor:
        return super().filter_noise(filters * _HEADROOM if self.by_salience else filters, gains, samples)

    def losses(self, batch: Clips) -> dict[str, Tensor]:
        if self.training and self.hparams["auto_octave"]:
            self.pitch_range.observe(network.salient_hz(network.waveform_frames(batch.audio)[:, ::8]))
        return super().losses(batch)

    def spectral_loss(self, rebuilt: Tensor, audio: Tensor) -> Tensor:
        weights = [size // 2 + 1 if self.hparams["sum_bins"] else 1 for size in self.windows]
        losses = [spectral_loss(rebuilt, audio, [size], self.log_floor, self.log_weight) for size in self.windows]
        return torch.stack([weight * loss for weight, loss in zip(weights, losses, strict=True)]).sum()

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        if request.octave != "auto" or not self.hparams["auto_octave"]:
            return super().plan(content, reference, request)
        surveyed = network.waveform_frames(survey(content, network.SAMPLE_RATE)[None])
        return {"octave": self.pitch_range.best_octave(network.salient_hz(surveyed).cpu())}

    def play_sustained(self, codes: Tensor, samples: int, gains: Tensor | None = None) -> Tensor:
        """With `hold_filters`, each code has its steady-state filter, whatever came before it.

        The decoder renders a change of code as an attack, which is brighter than either note.
        """
        if not self.hparams["hold_filters"]:
            return self.play_codes(codes, samples, gains)
        used, places = codes.unique(return_inverse=True)
        filters = self.decoder(self.codebook.vectors_of(used[:, None].expand(-1, _HELD)))[:, _ATTACK:].mean(1)
        return self.filter_noise(filters[places], None if gains is None else gains[..., None], samples)
