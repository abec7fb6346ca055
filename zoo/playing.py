"""Running a method on a user's audio. Rate, level, silence and length are handled here, once, for all methods."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from timbrekit.audio import Audio, fit_length, resample
from timbrekit.errors import UserError
from timbrekit.level import at_working_level, is_silent, match_level, most_sounding_start
from timbrekit.spectra import as_tensor
from zoo.card import Card
from zoo.chunks import in_chunks
from zoo.method import Method, Octave, Request


def play(
    method: Method,
    content: Audio,
    reference: Audio | None = None,
    octave: Octave = "auto",
    scale: int | None = None,
    blend: Audio | None = None,
    amount: float = 0.5,
) -> Audio:
    """`content` in the target's timbre, at its own sample rate, length and level. Silence gives silence."""
    card = method.card
    check_request(card, octave, scale, blend is not None, amount)
    rate = card.sample_rate or content.sample_rate
    example = as_reference(method, reference, rate) if card.takes_reference else None
    other = None if blend is None else as_reference(method, blend, rate)
    samples = at_working_level(content.at(rate), rate)
    if is_silent(content.samples) or is_silent(samples):
        return Audio(np.zeros_like(content.samples), content.sample_rate)

    def transfer(chunk: np.ndarray) -> np.ndarray:
        if is_silent(chunk):
            return np.zeros_like(chunk)
        output = method.transfer(as_tensor(chunk).to(method.device), example, **plan)
        return match_level(checked(output, len(chunk), card.name), chunk)

    with performing():
        request = Request(octave if card.moves_octave else 0, scale, other, amount)
        plan = method.plan(as_tensor(samples).to(method.device), example, request)
        output = in_chunks(transfer, samples, rate, card.chunk_seconds)
    output = fit_length(resample(output, rate, content.sample_rate), len(content.samples))
    return Audio(match_level(output, content.samples), content.sample_rate)


@contextmanager
def performing() -> Iterator[None]:
    """With no gradients, and so seeded that a method which draws at random still gives one answer."""
    with torch.no_grad(), torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        yield


def check_request(
    card: Card, octave: Octave = 0, scale: int | None = None, blends: bool = False, amount: float = 0.5
) -> None:
    """Refuse what the card does not offer."""
    if octave not in (0, "auto") and not card.moves_octave:
        raise UserError(f"{card.name} cannot move the octave. Leave out --octave.")
    if scale is not None and scale not in card.scales:
        cure = f"Choose from: {', '.join(map(str, card.scales))}." if card.scales else "Leave out --scale."
        raise UserError(f"{card.name} has no scale of {scale} Hz. {cure}")
    if blends and not card.blends:
        raise UserError(f"{card.name} cannot blend two references. Leave out --blend.")
    if not 0 <= amount <= 1:
        raise UserError(f"--amount is {amount}, but it is the second reference's share: give a number from 0 to 1.")


def as_reference(method: Method, reference: Audio | None, rate: int) -> Tensor:
    if reference is None:
        raise UserError(f"{method.name} takes the timbre from a clip. Name one with --like.")
    if is_silent(reference.samples):
        raise UserError("the reference is silent, so it has no timbre to take. Name another.")
    samples = reference.at(rate)
    if method.card.reference_seconds is not None:
        length = round(method.card.reference_seconds * rate)
        samples = samples[most_sounding_start(samples, length) :][:length]
    return as_tensor(at_working_level(samples, rate)).to(method.device)


def checked(output: object, length: int, name: str) -> np.ndarray:
    if not isinstance(output, Tensor) or output.shape != (length,):
        found = f"the shape {tuple(output.shape)}" if isinstance(output, Tensor) else type(output).__name__
        raise UserError(f"{name} returned {found} for {length} samples; it must return a tensor as long as its input.")
    if not output.isfinite().all():
        raise UserError(f"{name} returned samples that are not finite (NaN or infinity).")
    return output.detach().float().cpu().numpy()
