from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from timbrekit.effects.pitch_shift import shift_pitch
from timbrekit.spectra import as_tensor, griffin_lim, stft
from zoo.baselines.musaicing.card import CARD
from zoo.baselines.musaicing.network import activate
from zoo.method import Method, Request

_FFT, _HOP = 2048, 512
_GAP = 10  # empty frames between transpositions, so that no fragment runs from one into the next


class Musaicing(Method):
    """Audio mosaicing by non-negative matrix factorisation (NMF). The defaults are those of Cífka et al. (2021).

    Args:
        semitones: Largest transposition of the reference in the NMF dictionary, in semitones. Every whole semitone up
            to it is included, both up and down; 0 uses the reference alone.
        rounds: Number of NMF iterations.
        repetition: Width of the window in which repeats of a reference frame are suppressed, in frames (512 samples
            apart). Only that frame's strongest activation in the window is kept.
        polyphony: Number of reference frames that may be active at once in addition to the strongest one.
        diagonal: Half the length of the diagonal filter that favours unbroken runs of reference frames, in frames (512
            samples apart).
        phase_rounds: Number of Griffin-Lim iterations.
    """

    card = CARD

    def __init__(
        self,
        semitones: int = 6,
        rounds: int = 60,
        repetition: int = 7,
        polyphony: int = 10,
        diagonal: int = 3,
        phase_rounds: int = 30,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.shifts, self.phase_rounds = range(-semitones, semitones + 1), phase_rounds
        self.factorisation = (rounds, repetition, polyphony, diagonal)

    def plan(self, content: Tensor, reference: Tensor | None, request: Request) -> dict[str, Any]:
        assert reference is not None
        shifted = torch.stack([as_tensor(shift_pitch(reference.cpu().numpy(), shift)) for shift in self.shifts])
        spectra = stft(shifted.to(content.device), _FFT, _HOP, self._window(content))
        return {"dictionary": torch.cat(list(pad(spectra, (0, _GAP))), dim=-1)[:, :-_GAP]}

    def transfer(self, content: Tensor, reference: Tensor | None = None, dictionary: Tensor | None = None) -> Tensor:
        dictionary = self.plan(content, reference, Request())["dictionary"] if dictionary is None else dictionary
        window = self._window(content)
        activations = activate(dictionary.abs(), stft(content, _FFT, _HOP, window).abs(), *self.factorisation)
        mosaic = dictionary @ activations.to(dictionary.dtype)
        return griffin_lim(mosaic, _HOP, len(content), self.phase_rounds, momentum=0.0, window=window)

    def _window(self, like: Tensor) -> Tensor:
        return torch.blackman_window(_FFT, device=like.device)
