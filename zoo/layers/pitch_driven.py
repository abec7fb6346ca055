"""What methods that synthesise from f0 and loudness share, so that they differ only in the synthesis."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from timbrekit.batches import Clips
from timbrekit.controls import f0_at, loudness_of, track_pitch
from timbrekit.spectra import as_tensor
from zoo.layers.register import Register
from zoo.method import Method, Request

_SURVEY_SECONDS = 12  # of a long input, in one-second pieces spread over it, decide the octave


class PitchDriven(Method):
    """A subclass gives `synthesize`, and `needs` with a `hop`."""

    def __init__(self) -> None:
        super().__init__()
        self.pitch_range = Register()

    def synthesize(self, f0_hz: Tensor, loudness_db: Tensor, samples: int) -> Tensor:
        """(batch, samples) of audio from curves of (batch, 1 + samples // hop)."""
        raise NotImplementedError

    def rebuild(self, batch: Clips) -> Tensor:
        """A batch's audio made again from its own curves."""
        assert batch.f0_hz is not None and batch.loudness_db is not None
        if self.training:
            self.pitch_range.observe(batch.f0_hz)
        return self.synthesize(batch.f0_hz, batch.loudness_db, batch.audio.shape[-1])

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        if request.octave != "auto":
            return {"octave": request.octave}
        seconds = content.cpu().split(self.needs.sample_rate)
        chosen = np.unique(np.linspace(0, len(seconds) - 1, _SURVEY_SECONDS).round().astype(int))
        curve = track_pitch(torch.cat([seconds[index] for index in chosen]).numpy(), self.needs)
        return {"octave": self.pitch_range.best_octave(as_tensor(curve.hz[curve.voiced]))}

    def transfer(self, content: Tensor, reference: Tensor | None = None, octave: int = 0) -> Tensor:
        needs = self.needs
        times = np.arange(0, len(content) + 1, needs.hop) / needs.sample_rate
        f0_hz = as_tensor(f0_at(track_pitch(content.cpu().numpy(), needs).held(), times, needs)).to(content.device)
        return self.synthesize(f0_hz[None] * 2.0**octave, loudness_of(content, needs)[None], len(content))[0]
