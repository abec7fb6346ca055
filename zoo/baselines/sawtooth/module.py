from typing import Any

import numpy as np
from torch import Tensor

from timbrekit.level import frame_rms
from timbrekit.pitch import SAMPLE_RATE, PitchCurve
from timbrekit.pitch.crepe import track_refined
from timbrekit.spectra import as_tensor
from zoo.baselines.sawtooth.card import CARD
from zoo.layers.equaliser import equalised, matching_response
from zoo.layers.pitch_range import hz_to_midi, octave_of_references, survey
from zoo.layers.synthesis import harmonics
from zoo.method import Method, Request

_HOP = 128


class Sawtooth(Method):
    """A band-limited sawtooth on the content's pitch and RMS level, through one fixed filter. Nothing is learnt."""

    card = CARD

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        assert reference is not None
        excerpt = survey(content, SAMPLE_RATE)
        curve, octave = _tracked(excerpt), request.octave
        if octave == "auto":
            own, wanted = (_pitches(one) for one in (curve, _tracked(survey(reference, SAMPLE_RATE))))
            octave = octave_of_references(own, [wanted], 0)
        return {"octave": octave, "response": matching_response(_buzz(excerpt, curve, octave), reference)}

    def transfer(
        self, content: Tensor, reference: Tensor | None = None, octave: int = 0, response: Tensor | None = None
    ) -> Tensor:
        response = self.plan(content, reference, Request(octave))["response"] if response is None else response
        return equalised(_buzz(content, _tracked(content), octave), response)


def _tracked(audio: Tensor) -> PitchCurve:
    return track_refined(audio.cpu().numpy(), _HOP, device=audio.device)


def _pitches(curve: PitchCurve) -> Tensor:
    return hz_to_midi(as_tensor(curve.hz[curve.voiced]))


def _buzz(audio: Tensor, curve: PitchCurve, octave: int) -> Tensor:
    """Every harmonic under the Nyquist frequency, with an amplitude of one over its number, at the level of `audio`."""
    f0_hz = curve.held() * 2.0**octave
    numbers = np.arange(1, max(SAMPLE_RATE / 2 / f0_hz.min(), 2))
    amplitudes = frame_rms(audio.cpu().numpy(), _HOP)[:, None] / numbers * (f0_hz[:, None] * numbers < SAMPLE_RATE / 2)
    pitch, levels = (as_tensor(values)[None].to(audio.device) for values in (f0_hz, amplitudes))
    return harmonics(pitch, levels, _HOP, SAMPLE_RATE)[0, : len(audio)]
