"""Musaicing: the content is rebuilt from the reference's frames by non-negative matrix factorisation."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from timbrekit.effects import shift_pitch
from timbrekit.spectra import as_tensor, griffin_lim, stft
from zoo.baselines.musaicing.card import CARD
from zoo.method import Method, Request

_NEGLIGIBLE = 1e-20  # repeated shrinking would reach the denormal floats, on which a CPU is many times slower
_FFT, _HOP = 2048, 512
_GAP = 10  # empty frames between transpositions, so that no fragment runs from one into the next


# The constrained non-negative factorisation. Activations are (dictionary frames, content frames).


def activate(dictionary: Tensor, target: Tensor, rounds: int, repetition: int, polyphony: int, diagonal: int) -> Tensor:
    """Activations under which the `dictionary`'s magnitudes add up to the `target`'s, as a few unbroken fragments."""
    shape = (dictionary.shape[1], target.shape[1])
    activations = torch.rand(shape, generator=torch.Generator().manual_seed(0)).to(target.device)
    for iteration in range(1, rounds + 1):
        shrink = 1 - iteration / rounds
        activations = limit_polyphony(avoid_repetition(activations, repetition, shrink), polyphony, shrink)
        activations = favour_continuity(activations, diagonal)
        activations = kullback_leibler_update(activations * (activations > _NEGLIGIBLE), dictionary, target)
    return activations


def avoid_repetition(activations: Tensor, span: int, shrink: float) -> Tensor:
    """Shrink each activation that is not the largest in the `span` frames around it."""
    largest = max_pool1d(activations, 2 * (span // 2) + 1, stride=1, padding=span // 2)
    return torch.where(activations < largest, shrink * activations, activations)


def limit_polyphony(activations: Tensor, polyphony: int, shrink: float) -> Tensor:
    """Shrink all but the `polyphony` + 1 largest activations of each frame."""
    least_kept = activations.topk(min(polyphony + 1, len(activations)), dim=0).values[-1]
    return torch.where(activations < least_kept, shrink * activations, activations)


def favour_continuity(activations: Tensor, reach: int) -> Tensor:
    """Sum the activations along each diagonal, from `reach` - 1 frames back to `reach` ahead."""
    rows, columns = activations.shape
    padded = pad(activations, (reach - 1, reach, reach - 1, reach))
    return sum((padded[i : i + rows, i : i + columns] for i in range(2 * reach)), torch.zeros_like(activations))


def kullback_leibler_update(activations: Tensor, dictionary: Tensor, target: Tensor) -> Tensor:
    approximation, totals = dictionary @ activations, dictionary.sum(dim=0)[:, None]
    ratio = target / torch.where(approximation > _NEGLIGIBLE, approximation, 1.0)
    return activations * (dictionary.T @ ratio) / torch.where(totals > 0, totals, 1.0)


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
