"""The `keyed` network, assembled from its encoders, decoder, classifiers and audio-editing network."""

import math

from torch import Tensor, nn

from timbrekit.errors import UserError
from timbrekit.symbolic.piano_roll import KEYS
from zoo.bases.disentangling.keyed.decoder import RollDecoder
from zoo.bases.disentangling.keyed.editor import Editor
from zoo.bases.disentangling.keyed.encoders import (
    FRAMES_A_STEP,
    NOTE_SIZE,
    PITCH_SIZE,
    TIMBRE_SIZE,
    PitchEncoder,
    TimbreEncoder,
)
from zoo.bases.disentangling.keyed.notes import likeliest
from zoo.bases.disentangling.keyed.stack import log_spectra
from zoo.bases.disentangling.network import Codes, Network
from zoo.layers.dense import dense


class KeyedNetwork(Network):
    """With `two_encoders` (DuoAE) the decoder gets only the two codes. In UnetAE it also gets each note's embedding."""

    decoder: RollDecoder

    def __init__(self, instruments: int, two_encoders: bool, width: int, classifiers: bool, editor: bool) -> None:
        super().__init__()
        if instruments > TIMBRE_SIZE:
            raise UserError(f"network: keyed holds up to {TIMBRE_SIZE} instruments. Name fewer, or use published.")
        self.two_encoders = two_encoders
        self.encoders = nn.ModuleList([PitchEncoder(width // 8), TimbreEncoder(instruments, width)])
        self.decoder = RollDecoder(instruments, width // 2, 0 if two_encoders else instruments + NOTE_SIZE)
        readers = {"instruments": _OnTimbre(instruments, width), "stray_pitches": _OnTimbre(KEYS, width)}
        others = {"pitches": _Pitches(), "stray_instruments": _OnPitch(instruments, width // 4)}
        self.classifiers = nn.ModuleDict({**readers, **(others if two_encoders else {})} if classifiers else {})
        self.editor = Editor(instruments, width) if editor else None

    def input_features(self, audio: Tensor) -> Tensor:
        return log_spectra(audio)

    def encode(self, features: Tensor) -> Codes:
        pitch = self.encoders[0](features)
        timbre, notes = self.encoders[1](features, pitch[..., 0])
        return Codes(timbre, (pitch,) if self.two_encoders else (pitch, notes), notes)

    def decode(self, codes: Codes, frames: int) -> Tensor:
        return self.decoder(codes.timbre, *codes.pitch)

    def naming_loss(self, codes: Codes, roll: Tensor) -> Tensor:
        """Cross-entropy of each note's instrument, plus that of the instruments' fractions of the clip's notes."""
        assert codes.notes is not None
        keys, _ = likeliest(codes.pitch[0][..., 0])
        players = roll.permute(0, 3, 2, 1).take_along_dim(keys[..., None], dim=2)
        of_notes = -(players * codes.notes[..., : roll.shape[1]]).sum() / players.sum().clamp_min(1)
        fractions = nn.functional.normalize(roll.sum((2, 3)), p=1)
        return of_notes - (fractions * self.decoder.shares(codes.timbre)).sum(1).mean()

    def steps_of(self, frames: int) -> int:
        return math.ceil(frames / FRAMES_A_STEP)


class _OnTimbre(nn.Module):
    """A classifier on the timbre code. Batch norm comes first, or an encoder could defeat it by shifting the code."""

    def __init__(self, classes: int, width: int) -> None:
        super().__init__()
        self.norm, self.layers = nn.BatchNorm1d(TIMBRE_SIZE), dense(TIMBRE_SIZE, width, classes)

    def forward(self, timbre: Tensor, frames: int) -> Tensor:
        return self.layers(self.norm(timbre[:, :, 0]).mT).mT.repeat_interleave(FRAMES_A_STEP, -1)[..., :frames]


class _OnPitch(nn.Module):
    """An instrument classifier on the pitch code at each frame's likeliest keys."""

    def __init__(self, classes: int, width: int) -> None:
        super().__init__()
        self.norm, self.layers = nn.BatchNorm1d(PITCH_SIZE), dense(PITCH_SIZE, width, width, classes)

    def forward(self, pitch: Tensor, frames: int) -> Tensor:
        notes = pitch.take_along_dim(likeliest(pitch[..., 0])[0][..., None], dim=2)
        return self.layers(self.norm(notes.flatten(0, 2)).view(notes.shape)).logsumexp(2).mT


class _Pitches(nn.Module):
    def forward(self, pitch: Tensor, frames: int) -> Tensor:
        return pitch[..., 0].mT
