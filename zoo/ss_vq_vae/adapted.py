"""Our adaptation of SS-VQ-VAE, whose codes are notes."""

from dataclasses import replace
from typing import Any, Literal

import torch
from torch import Tensor

from timbrekit.batches import Pairs
from timbrekit.errors import UserError
from timbrekit.pitch.salience import midi_of_step, step_of_midi
from zoo.layers.augmentation import random_eq_and_gain, random_room
from zoo.layers.pitch_range import octave_of_references, survey
from zoo.layers.quantiser import Quantiser
from zoo.layers.spectral_loss import band_loss
from zoo.method import Request
from zoo.ss_vq_vae.harmonic import STYLE_SIZE, SUMMARY, HarmonicNetwork, log_presence
from zoo.ss_vq_vae.module import SSVQVAE
from zoo.ss_vq_vae.network import (
    HOP,
    SAMPLE_RATE,
    Network,
    audio_of,
    magnitudes_an_octave_down,
    magnitudes_an_octave_up,
    magnitudes_of,
)

_MOST_VOICES = 32
_REFINING_RATE = 0.2  # learning rate of style refinement: a level moves by up to 1.7 dB a step
_HIGH_PITCH = 90  # a tune that passes it may reach the end of the salience, at 101
_LOW_PITCH = 29  # a note under it is unsteady, and one under the start of the salience, at 26, is found an octave high


class AdaptedSSVQVAE(SSVQVAE):
    """SS-VQ-VAE with our changes, each of which is off by default. It takes the arguments of `SSVQVAE` too.

    Args:
        network: Architecture. `bins` is the paper's, whose channels are the STFT bins. `harmonic` shares its weights
            across pitch, and so trains in far less time. Its encoders have half of `width`, and it does not use
            `head_width`.
        voices: Maximum number of notes in a frame, from 1 to 32. Only the `harmonic` network uses it.
        band_weight: Weight of a second reconstruction loss, on log mel bands, which is sensitive to quiet partials.
            0 disables it.
        note_cost: Weight of a sparsity loss on the number of active notes in a frame. 0 disables it. Only the
            `harmonic` network uses it.
        colour_db: Standard deviation, in dB, of the random equalisation that augments the content encoder's input in
            training. 0 disables it.
        level_db: Standard deviation, in dB, of the random time-varying gain that augments the content encoder's input
            in training. 0 disables it.
        rooms: Probability, from 0 to 1, that the content encoder's input gets reverberation and noise in training,
            which the reconstruction must leave out.
        both_ways: Whether to reconstruct both clips of a training pair, each with the other's style. If false, only
            the first clip is reconstructed.
        refinements: Number of gradient steps, at inference, that optimise the style vector to reconstruct the
            reference. 0 uses the style encoder's output as it is. Above 0, it needs the `harmonic` network.
        least_presence: At inference, a note whose presence is under this fraction of its frame's highest becomes a
            rest. Most such notes are overtones or reverberation. It has no effect on the `bins` network.
        sharpening: Exponent applied to the decoded STFT magnitudes at inference. Values above 1 counter the
            over-smoothing that a mean squared error causes, and 1 changes nothing.
        steady_phases: Whether Griffin-Lim starts from the phases of stationary sinusoids at the spectral peaks, which
            needs fewer iterations. If false, it starts from random phases.
        follow_dynamics: Whether each note of the output is brought to the level of the input's note.
        follow_register: Whether `--octave auto` moves the music by octaves to the register of the reference. If false,
            it stays where it is. It has no effect on the `bins` network.
    """

    def __init__(
        self,
        *,
        network: Literal["bins", "harmonic"] = "bins",
        voices: int = 6,
        band_weight: float = 0.0,
        note_cost: float = 0.0,
        colour_db: float = 0.0,
        level_db: float = 0.0,
        rooms: float = 0.0,
        both_ways: bool = False,
        refinements: int = 0,
        least_presence: float = 0.0,
        sharpening: float = 1.0,
        steady_phases: bool = False,
        follow_dynamics: bool = False,
        follow_register: bool = False,
        **paper: Any,
    ) -> None:
        if not 1 <= voices <= _MOST_VOICES:
            raise UserError(f"ss-vq-vae needs from 1 to {_MOST_VOICES} voices.")
        if refinements and network != "harmonic":
            raise UserError("refinements need network: harmonic. Change one of them.")
        if not (0 <= rooms <= 1 and 0 <= least_presence <= 1):
            raise UserError("rooms and least_presence must be from 0 to 1.")
        super().__init__(**paper)
        self.band_weight, self.note_cost, self.colour_db, self.level_db = band_weight, note_cost, colour_db, level_db
        self.both_ways, self.refinements, self.sharpening = both_ways, refinements, sharpening
        self.steady_phases, self.follow_dynamics = steady_phases, follow_dynamics

    def make_network(self, width: int, quantiser: Quantiser, head_width: int | None) -> Network:
        if self.hparams["network"] == "bins":
            return super().make_network(width, quantiser, head_width)
        return HarmonicNetwork(width, quantiser, self.hparams["voices"], self.hparams["least_presence"])

    def losses(self, batch: Pairs) -> dict[str, Tensor]:
        network = self.network
        wanted = magnitudes_of(torch.cat([batch.first, batch.second]) if self.both_ways else batch.first)
        content = network.encode(self._augmented(wanted) if self.training else wanted)
        if self.both_ways:
            style = network.describe(wanted, content).roll(len(batch.first), 0)
        else:
            style = network.describe(magnitudes_of(batch.second))
        codes, frames = content.codes, wanted.shape[1]
        rebuilt = network.decode(codes.vectors, content.pitches, style, frames).float()
        terms = self.reconstruction_losses(rebuilt, wanted) | self.quantiser_losses(codes, frames)
        if self.note_cost:
            terms["notes"] = self.note_cost * network.activity(codes.vectors)
        return terms

    def reconstruction_losses(self, rebuilt: Tensor, wanted: Tensor) -> dict[str, Tensor]:
        terms = super().reconstruction_losses(rebuilt, wanted)
        if self.band_weight:
            terms["bands"] = self.band_weight * band_loss(rebuilt.expm1(), wanted, SAMPLE_RATE)
        return terms

    def style_of(self, reference: Tensor) -> Tensor:
        if not self.refinements:
            return super().style_of(reference)
        with torch.inference_mode(False):  # refinement needs gradients, even if the caller is in inference mode
            return self._refined_style(magnitudes_of(reference.clone())[None])[0]

    def content_codes(self, magnitudes: Tensor) -> dict[str, Tensor]:
        coded = self.network.encode(magnitudes[None])
        found = self.timed(coded.codes.indices[0])
        if coded.pitches is not None:
            found |= {"pitches": midi_of_step(coded.pitches[0]), "presence": log_presence(coded.codes.vectors[0]).exp()}
        return found

    def play_codes(self, codes: Tensor, style: Tensor, samples: int, pitches: Tensor | None = None) -> Tensor:
        """Decode what `codes_of` returned for a clip of `samples` samples into 16 kHz audio of that length."""
        steps = None if pitches is None else step_of_midi(pitches)[None]
        vectors = self.network.quantiser.vectors_of(codes)[None]
        rebuilt = self.network.decode(vectors, steps, style[None], 1 + samples // HOP)
        return audio_of(rebuilt[0].expm1() ** self.sharpening, samples, self.rounds, self.steady_phases)

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        assert reference is not None
        if self.hparams["network"] == "bins":
            return super().plan(content, reference, request)
        planned = super().plan(content, reference, replace(request, octave=0))
        octave = self._octave(content, reference, request)
        return planned | {"octave": octave} if octave else planned

    def transfer(
        self, content: Tensor, reference: Tensor | None = None, style: Tensor | None = None, octave: int = 0
    ) -> Tensor:
        if style is None:
            assert reference is not None
            style = self.style_of(reference)
        coded = self.codes_of(content, None)
        if octave < 0 and _sounding(coded).gt(_HIGH_PITCH).any():
            coded, octave = self.content_codes(magnitudes_an_octave_down(content)), octave + 1
        elif octave > 0 and _has_notes_under(coded, _LOW_PITCH + 12):
            raised = self.content_codes(magnitudes_an_octave_up(content))
            if _has_notes_under(raised, _LOW_PITCH + 12):
                coded, octave = raised, octave - 1
        pitches = coded["pitches"] + 12 * octave if "pitches" in coded else None
        return self.play_codes(coded["codes"], style, len(content), pitches)

    def _augmented(self, magnitudes: Tensor) -> Tensor:
        if self.hparams["rooms"]:
            magnitudes = random_room(magnitudes, self.hparams["rooms"], HOP / SAMPLE_RATE)
        if self.colour_db or self.level_db:
            magnitudes = random_eq_and_gain(magnitudes, self.colour_db, self.level_db)
        return magnitudes

    def _octave(self, content: Tensor, reference: Tensor, request: Request) -> int:
        if request.octave != "auto":
            return request.octave
        if not self.hparams["follow_register"]:
            return 0
        references = [self._pitches_of(clip) for clip in (reference, request.blend) if clip is not None]
        return octave_of_references(self._pitches_of(survey(content, SAMPLE_RATE)), references, request.amount)

    def _pitches_of(self, audio: Tensor) -> Tensor:
        return _sounding(self.codes_of(audio, None))

    def _refined_style(self, wanted: Tensor) -> Tensor:
        """The style encoder's output, with its levels optimised to reconstruct `wanted` from that clip's own codes."""
        with torch.no_grad():
            content = self.network.encode(wanted)
            levels, summary = self.network.describe(wanted, content).split([STYLE_SIZE - SUMMARY, SUMMARY], dim=1)
        optimizer = torch.optim.Adam([levels := levels.clone().requires_grad_()], _REFINING_RATE, betas=(0.5, 0.9))
        for _ in range(self.refinements):
            with torch.enable_grad():
                style = torch.cat([levels, summary], dim=1)
                rebuilt = self.network.decode(content.codes.vectors, content.pitches, style, wanted.shape[1])
                (levels.grad,) = torch.autograd.grad(list(self.reconstruction_losses(rebuilt, wanted).values()), levels)
            optimizer.step()
        return torch.cat([levels.detach(), summary], dim=1)


def _sounding(coded: dict[str, Tensor]) -> Tensor:
    """The MIDI pitch of each note that sounds, in every frame."""
    return coded["pitches"][coded["presence"] > 0.25 * coded["presence"].max()]


def _has_notes_under(coded: dict[str, Tensor], pitch: int) -> bool:
    return bool(_sounding(coded).lt(pitch).float().mean() > 0.1)
