"""The base class of methods that synthesise from f0 and loudness, so that they differ only in the synthesis."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import torch
from scipy.ndimage import grey_closing, maximum_filter1d
from torch import Tensor

from timbrekit.batches import Clips, Needs
from timbrekit.curves import Curves
from timbrekit.errors import UserError
from timbrekit.pitch import PitchCurve
from timbrekit.pitch.conditioning import f0_at, loudness_of, track_pitch
from timbrekit.pitch.crepe import Capacity
from timbrekit.spectra import as_tensor
from timbrekit.spectra.transforms import a_weighting_db
from timbrekit.symbolic.notes import midi_to_hz
from zoo.layers.pitch_range import Register, survey
from zoo.layers.synthesis import harmonics
from zoo.method import Method, Request

Loudness = Literal["power", "mean_bin"]
_GUIDE_HARMONICS = 24
_BRIDGED_SECONDS = 0.08


class PitchDriven(Method):
    """A subclass implements `synthesize`, and either calls `set_conditioning` or overrides `needs` to give a `hop`."""

    softer_db = 0.0  # how much softer than its input a transfer is played, before it is turned up again

    def __init__(self) -> None:
        super().__init__()
        self.pitch_range = Register()
        self._needs = super().needs

    @property
    def needs(self) -> Needs:
        return self._needs

    def set_conditioning(self, hop: int, crepe: Capacity, crepe_hop: int) -> None:
        """Set how f0 and loudness are measured, in training and in transfer alike. The loudness is the papers'."""
        self._needs = replace(self._needs, hop=hop, crepe=crepe, crepe_hop=crepe_hop, loudness="mean_bin")

    def set_repairs(
        self,
        loudness: Loudness,
        follow_loudness: bool,
        refine_pitch: bool,
        mute_unpitched: bool,
        middle_register: bool,
        softer_db: float,
        follow_dynamics: bool,
    ) -> None:
        """Set what the adapted methods change around their networks. Their classes document the arguments."""
        if follow_loudness and loudness != "power":
            raise UserError("follow_loudness needs loudness: power. Change one of them.")
        self._needs = replace(self._needs, loudness=loudness, refine_pitch=refine_pitch)
        self.mute_unpitched, self.pitch_range.middle, self.softer_db = mute_unpitched, middle_register, softer_db
        self.follow_dynamics = follow_dynamics

    def synthesize(self, f0_hz: Tensor, loudness_db: Tensor, samples: int) -> Tensor:
        """(batch, samples) of audio from curves of (batch, 1 + samples // hop)."""
        raise NotImplementedError

    def rebuild(self, batch: Clips) -> Tensor:
        """Resynthesise a batch's audio from its own f0 and loudness."""
        assert batch.f0_hz is not None and batch.loudness_db is not None
        if self.training:
            self.pitch_range.observe(batch.f0_hz)
        return self.synthesize(batch.f0_hz, batch.loudness_db, batch.audio.shape[-1])

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        if request.octave != "auto":
            return {"octave": request.octave}
        surveyed = survey(content, self.needs.sample_rate)
        curve = track_pitch(surveyed.cpu().numpy(), self.needs, content.device)
        # A short input is tracked whole here and transferred in one chunk, so its pitch curve can be reused.
        whole = len(surveyed) == len(content) <= (self.card.chunk_seconds or np.inf) * self.needs.sample_rate
        octave = self.pitch_range.best_octave(as_tensor(curve.hz[curve.voiced]))
        return {"octave": octave, "curve": curve if whole else None}

    def transfer(
        self, content: Tensor, reference: Tensor | None = None, octave: int = 0, curve: PitchCurve | None = None
    ) -> Tensor:
        curve, f0_hz = self.follow(content, octave, curve)
        loudness_db = self.loudness(content, f0_hz / 2.0**octave)
        return self.finished(self.synthesize(f0_hz[None], loudness_db[None], len(content))[0], curve)

    def loudness(self, content: Tensor, f0_hz: Tensor) -> Tensor:
        """The loudness in dB at which `content`, of the pitch `f0_hz`, is synthesised."""
        return loudness_of(content, self.needs, f0_hz) - self.softer_db

    def finished(self, sound: Tensor, curve: PitchCurve) -> Tensor:
        """A transfer at its input's loudness, and muted where the model asks for that."""
        return self.gated(sound * 10 ** (self.softer_db / 20), curve)

    def perform(self, curves: Curves, samples: int, request: Request) -> Tensor:
        f0_hz, guide = self.guide(curves, samples)
        return self.synthesize(f0_hz[None], loudness_of(guide, self.needs, f0_hz)[None], samples)[0]

    def reach(self, quality: str) -> tuple[float, float]:
        low, high = self.pitch_range.limits
        return float(midi_to_hz(low - 0.5)), float(midi_to_hz(high + 0.5))

    def guide(self, curves: Curves, samples: int) -> tuple[Tensor, Tensor]:
        """The curves' f0 in the model's frames, and a plain harmonic tone that follows their f0 and loudness.

        Measuring that tone converts a user's loudness curve to whichever loudness measure the model was trained on.
        """
        hop, rate = self.needs.hop, self.needs.sample_rate
        assert hop is not None
        f0_hz, decibels = (
            as_tensor(curve).to(self.device) for curve in curves.at(np.arange(0, samples + 1, hop) / rate)
        )
        numbers = torch.arange(1, _GUIDE_HARMONICS + 1, device=self.device)
        partials = f0_hz[:, None] * numbers
        amplitudes = (partials < rate / 2) / numbers
        power = (amplitudes.square() * 10 ** (a_weighting_db(partials) / 10)).sum(1) / 2
        gains = (10 ** (decibels / 10) / power.clamp_min(1e-9)).sqrt()
        return f0_hz, harmonics(f0_hz[None], (gains[:, None] * amplitudes)[None], hop, rate)[0, :samples]

    def gated(self, audio: Tensor, curve: PitchCurve) -> Tensor:
        """With `mute_unpitched`, silence where `curve` has no pitch. The short gap at a change of note stays."""
        if not self.mute_unpitched:
            return audio
        width = 1 + 2 * round(_BRIDGED_SECONDS / 2 / curve.period)
        pitched = maximum_filter1d(grey_closing(curve.voiced.astype(np.float32), width), 3)
        gains = np.interp(np.arange(len(audio)) / self.needs.sample_rate, curve.times, pitched)
        return audio * as_tensor(gains).to(audio.device)

    def follow(self, content: Tensor, octave: int, curve: PitchCurve | None) -> tuple[PitchCurve, Tensor]:
        """The tracked pitch curve, and the f0 in Hz to synthesise in each of the model's frames, moved by `octave`."""
        needs = self.needs
        curve = track_pitch(content.cpu().numpy(), needs, content.device) if curve is None else curve
        times = np.arange(0, len(content) + 1, needs.hop) / needs.sample_rate
        return curve, as_tensor(f0_at(curve.held(), times, needs)).to(content.device) * 2.0**octave
