"""Graft as a method: what is decided once for an input, and what is done to each of its chunks."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from timbrekit.batches import Aligned, Clips, Needs
from timbrekit.curves import SILENT_DB, Curves
from timbrekit.errors import UserError
from timbrekit.hashing import generator
from timbrekit.pitch import SAMPLE_RATE, PitchCurve
from timbrekit.spectra import as_tensor
from timbrekit.spectra.transforms import a_weighting_db
from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.card import CARD
from zoo.graft.grafting import Controls, Grafter, play, unpitched_density
from zoo.graft.instrument import Instrument, best_octave, measure
from zoo.graft.network import Filler, lessons, measured_notes
from zoo.graft.notes import FRAME_RATE, decibels, trend
from zoo.graft.synthesis import BAND_HZ, HOP, RATE
from zoo.graft.tracker import HOP as TRACKER_HOP
from zoo.graft.tracker import NoteTracker
from zoo.graft.tracking import Tracked, melody_notes, phrased, track
from zoo.layers.optimization import one_cycle, scheduled
from zoo.layers.pitch_range import survey
from zoo.method import Method, Request

log = logging.getLogger(__name__)
_UNEVENNESS_WEIGHT = 1.5


class Graft(Method):
    """Plays each note of the content with a note of the reference, moved to its pitch, length and level.

    Args:
        chords: Whether content and reference may have several voices. Without it, or while the note
            tracker is untrained, each is taken for one voice.
        articulation: Whether a note gets the attack, flutter, vibrato and decay of the reference's note. Without it, a
            note has one fixed spectrum, and the content's own pitch and level.
        formants: Whether the spectral envelope stays at its frequencies when a note is transposed. Without it, each
            harmonic keeps its level, as in a sampler. The network is trained for the former.
        width: Number of hidden units in the spectral network, which corrects a note for its pitch and level.
        learning_rate: Peak learning rate of the one-cycle schedule: Muon's for the tracker, and otherwise AdamW's.
        weight_decay: Weight decay of the spectral network.
        tracker_width: Number of channels in the note tracker.
        learns: Which network a run trains: `notes` is the note tracker, on mixtures with their piano rolls, and
            `spectra` is the spectral network, on clips of one instrument.
        low_noise: Whether a note keeps what lies under its donor's fundamental: the thump of a key or a body, and the
            rumble of the room.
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
        tracker_width: int = 32,
        learns: Literal["spectra", "notes"] = "spectra",
        low_noise: bool = True,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.chords, self.articulation, self.formants = chords, articulation, formants
        if min(width, tracker_width) < 1 or learns not in ("spectra", "notes"):
            raise UserError("width and tracker_width must be 1 or more, and learns must be spectra or notes.")
        self.learns, self.low_noise = learns, low_noise
        self.filler = Filler(width).requires_grad_(learns == "spectra")
        self.tracker = NoteTracker(tracker_width).requires_grad_(learns == "notes")

    @property
    def needs(self) -> Needs:
        return Needs("aligned", SAMPLE_RATE, TRACKER_HOP) if self.learns == "notes" else super().needs

    def configure_optimizers(self) -> OptimizerLRScheduler:
        if self.learns == "notes":
            return scheduled(self, "muon", self.hparams["learning_rate"], "one_cycle")
        return one_cycle(self, self.hparams["learning_rate"], self.hparams["weight_decay"])

    def on_fit_start(self) -> None:
        if self.learns == "spectra" and self.chords and not self.tracker.trained:
            log.warning(
                "the note tracker is untrained, so this model follows one voice. To keep chords: --start_from any"
            )

    def losses(self, batch: Clips | Aligned) -> dict[str, Tensor]:
        if isinstance(batch, Clips):
            return self._spectral_losses(batch)
        self.tracker.trained.logical_or_(batch.audio.new_tensor(self.training, dtype=torch.bool))
        return self.tracker.losses(batch.audio, batch.roll)

    def _spectral_losses(self, batch: Clips) -> dict[str, Tensor]:
        """Errors in dB on notes that a reference lacks. `gain_db` logs how much the network lowers the harmonics'.

        The safest guess is a smooth spectrum, which no instrument has. So its unevenness must be right too.
        """
        rng = generator("graft", int(torch.randint(2**31, ())) if self.training else None)
        clips = [measured_notes(clip, self._tracker, self.device) for clip in batch.audio.cpu().numpy()]
        drawn = [lessons(notes, rng, self.training) for notes in clips]
        inputs, answers = (as_tensor(np.concatenate(part)).to(self.device) for part in zip(*drawn, strict=True))
        by_rule, change = self.filler(inputs)
        before, after = (self.filler.error_db(one, answers, inputs[:, 0, 0]) for one in (by_rule, by_rule + change))
        self.log_metrics({"gain_db": (before - after).detach()})
        uneven = (self.filler.unevenness_db(by_rule + change) - self.filler.unevenness_db(answers)).abs().mean()
        return {"harmonics": after, "unevenness": _UNEVENNESS_WEIGHT * uneven}

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        assert reference is not None
        instruments = [self._measured(clip) for clip in (reference, request.blend) if clip is not None]
        plan = {"instruments": instruments, "amount": request.amount, "octave": request.octave}
        if request.octave == "auto":
            whole = len(content) <= (self.card.chunk_seconds or np.inf) * RATE  # one chunk, which need be tracked once
            tracked = self._tracked(content if whole else survey(content, RATE))
            pitches = np.concatenate([np.empty(0), *(note.pitch for note in tracked.notes)])
            tables = [(instruments[0].table, 1 - request.amount), (instruments[-1].table, request.amount)]
            plan |= {"octave": best_octave(pitches, tables), "tracked": tracked if whole else None}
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
        grafters = [self._grafter(one, tracked.struck) for one in instruments]
        notes = phrased(tracked, instruments[-1 if amount > 0.5 else 0].struck)
        moved = [replace(note, pitch=(note.pitch + 12 * octave).clip(12, 127)) for note in notes]
        output = play(moved, grafters, amount, unpitched_density(content.cpu().numpy(), tracked))
        return as_tensor(output[: len(content)]).to(content.device)

    def perform(self, curves: Curves, samples: int, request: Request) -> Tensor:
        assert request.reference is not None
        hz, loudness_db = curves.at(np.arange(1 + samples // HOP) / FRAME_RATE)
        notes = melody_notes(PitchCurve(hz, loudness_db > SILENT_DB, 1 / FRAME_RATE), 10 ** (loudness_db / 10))
        grafter = self._grafter(self._measured(request.reference), content_struck=False)
        weighting = map(_weighting_db, grafter.controls(notes))
        notes = [replace(note, level_db=note.level_db - added) for note, added in zip(notes, weighting, strict=True)]
        output = play(notes, [grafter], 0.0, np.zeros((len(hz), len(BAND_HZ)), np.float32))
        return as_tensor(output[:samples]).to(self.device)

    def _grafter(self, instrument: Instrument, content_struck: bool) -> Grafter:
        return Grafter(instrument, content_struck, self._fill, self.formants, self.articulation, self.low_noise)

    @torch.no_grad()
    def _fill(self, candidates: np.ndarray) -> np.ndarray:
        return self.filler(as_tensor(candidates).to(self.device))[1].float().cpu().numpy()

    @property
    def _tracker(self) -> NoteTracker | None:
        return self.tracker if self.chords and self.tracker.trained else None

    def _tracked(self, clip: Tensor) -> Tracked:
        return track(clip.cpu().numpy(), RATE, self._tracker, clip.device)

    def _measured(self, clip: Tensor) -> Instrument:
        return measure(clip.cpu().numpy(), self._tracked(clip))


def _weighting_db(controls: Controls) -> np.ndarray:
    """What A-weighting adds to the note's level in each frame. A drawn curve's loudness is A-weighted."""
    hz = midi_to_hz(controls.pitch[:, None]) * np.arange(controls.harmonics_db.shape[1]).clip(0.25)
    return trend(decibels((10 ** ((controls.harmonics_db + a_weighting_db(as_tensor(hz)).numpy()) / 10)).sum(1)))
