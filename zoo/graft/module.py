"""Graft as a method: what is decided once for an input, and what is done to each of its chunks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from timbrekit.batches import Clips
from timbrekit.curves import SILENT_DB, Curves
from timbrekit.errors import UserError
from timbrekit.hashing import generator
from timbrekit.pitch import PitchCurve
from timbrekit.spectra import as_tensor
from timbrekit.spectra.loudness import a_weighting_db
from zoo.graft.card import CARD
from zoo.graft.donors import Instrument, measure
from zoo.graft.grafting import Controls, Grafter
from zoo.graft.lessons import lessons, measured_notes
from zoo.graft.melody import melody_notes
from zoo.graft.network import Filler
from zoo.graft.notes import FRAME_RATE, decibels, struck, trend
from zoo.graft.playing import play, unpitched_density
from zoo.graft.synthesis import BAND_HZ, HOP, RATE
from zoo.graft.tracking import Tracked, track
from zoo.layers.pitch_range import octave_towards, survey
from zoo.layers.schedule import one_cycle
from zoo.method import Method, Request

_NOISE_WEIGHT, _UNEVENNESS_WEIGHT = 0.3, 1.5


class Graft(Method):
    """Plays each note of the content with the harmonics and the noise of a note of the reference.

    Args:
        chords: Whether content and reference may have several voices. Without it, each is taken for one voice.
        articulation: Whether a note gets the attack, flutter, vibrato and decay of the reference's note. Without it, a
            note has one fixed spectrum, and the content's own pitch and level.
        formants: Whether the spectral envelope stays at its frequencies when a note is transposed. Without it, each
            harmonic keeps its level, as in a sampler. The network is trained for the former.
        width: Number of hidden units in the network, which corrects each note's spectrum for its pitch and level.
        learning_rate: Peak learning rate of AdamW's one-cycle schedule.
        weight_decay: AdamW's weight decay.
    """

    card = CARD

    def __init__(
        self,
        chords: bool = True,
        articulation: bool = True,
        formants: bool = True,
        width: int = 96,
        learning_rate: float = 4e-3,
        weight_decay: float = 0.1,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.chords, self.articulation, self.formants = chords, articulation, formants
        if width < 1:
            raise UserError("width must be 1 or more.")
        self.filler = Filler(width)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return one_cycle(self, self.hparams["learning_rate"], self.hparams["weight_decay"])

    def losses(self, batch: Clips) -> dict[str, Tensor]:
        """Errors in dB on notes that a reference lacks. `gain_db` logs how much the network lowers the harmonics'.

        The safest guess is a smooth spectrum, which no instrument has. So its unevenness must be right too.
        """
        rng = generator("graft", int(torch.randint(2**31, ())) if self.training else None)
        drawn = [lessons(measured_notes(clip, self.device), rng, self.training) for clip in batch.audio.cpu().numpy()]
        inputs, answers = (as_tensor(np.concatenate(part)).to(self.device) for part in zip(*drawn, strict=True))
        by_rule, change = self.filler(inputs)
        before, after = (self.filler.error_db(one, answers, inputs[:, 0, 0]) for one in (by_rule, by_rule + change))
        self.log_metrics({"gain_db": (before - after)[0].detach()})
        uneven = (self.filler.unevenness_db(by_rule + change) - self.filler.unevenness_db(answers)).abs().mean()
        return {"harmonics": after[0], "noise": _NOISE_WEIGHT * after[1], "unevenness": _UNEVENNESS_WEIGHT * uneven}

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        assert reference is not None
        instruments = [self._measured(clip) for clip in (reference, request.blend) if clip is not None]
        plan = {"instruments": instruments, "amount": request.amount, "octave": request.octave}
        if request.octave == "auto":
            whole = len(content) <= (self.card.chunk_seconds or np.inf) * RATE  # one chunk, which need be tracked once
            tracked = self._tracked(content if whole else survey(content, RATE))
            middle = np.interp(request.amount, [0, 1], [instruments[0].middle, instruments[-1].middle])
            pitches = np.concatenate([np.empty(0), *(note.pitch for note in tracked.notes)])
            plan["octave"] = octave_towards(pitches, float(middle))
            plan["tracked"] = tracked if whole else None
        return plan

    def transfer(
        self,
        content: Tensor,
        reference: Tensor | None = None,
        instruments: Sequence[Instrument] = (),
        amount: float = 0.5,
        octave: int = 0,
        tracked: Tracked | None = None,
    ) -> Tensor:
        instruments = instruments or self.plan(content, reference, Request())["instruments"]
        tracked = tracked or self._tracked(content)
        how_struck = struck([note.level_db for note in tracked.notes], tracked.polyphonic)
        grafters = [Grafter(one, how_struck, self._fill, self.formants, self.articulation) for one in instruments]
        moved = [replace(note, pitch=(note.pitch + 12 * octave).clip(12, 127)) for note in tracked.notes]
        output = play(moved, grafters, amount, unpitched_density(content.cpu().numpy(), tracked.notes))
        return as_tensor(output[: len(content)]).to(content.device)

    def perform(self, curves: Curves, samples: int, request: Request) -> Tensor:
        assert request.reference is not None
        hz, loudness_db = curves.at(np.arange(1 + samples // HOP) / FRAME_RATE)
        notes = melody_notes(PitchCurve(hz, loudness_db > SILENT_DB, 1 / FRAME_RATE), 10 ** (loudness_db / 10))
        grafter = Grafter(self._measured(request.reference), 0.0, self._fill, self.formants, self.articulation)
        weighting = map(_weighting_db, grafter.controls(notes))
        notes = [replace(note, level_db=note.level_db - added) for note, added in zip(notes, weighting, strict=True)]
        output = play(notes, [grafter], 0.0, np.zeros((len(hz), len(BAND_HZ)), np.float32))
        return as_tensor(output[:samples]).to(self.device)

    @torch.no_grad()
    def _fill(self, candidates: np.ndarray) -> np.ndarray:
        return self.filler(as_tensor(candidates).to(self.device))[1].float().cpu().numpy()

    def _tracked(self, clip: Tensor) -> Tracked:
        return track(clip.cpu().numpy(), RATE, self.chords, clip.device)

    def _measured(self, clip: Tensor) -> Instrument:
        return measure(clip.cpu().numpy(), self._tracked(clip))


def _weighting_db(controls: Controls) -> np.ndarray:
    """What A-weighting adds to the note's level in each frame. A drawn curve's loudness is A-weighted."""
    hz = 440 * 2 ** ((controls.pitch[:, None] - 69) / 12) * np.arange(1, controls.harmonics_db.shape[1] + 1)
    return trend(decibels((10 ** ((controls.harmonics_db + a_weighting_db(as_tensor(hz)).numpy()) / 10)).sum(1)))
