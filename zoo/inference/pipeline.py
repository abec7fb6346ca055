"""Running a method on a user's audio. Rate, level, offset, silence and length are handled here, once for all."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import TypeVar

import numpy as np
import torch
from scipy.signal import correlate
from torch import Tensor

from timbrekit.audio import Audio, fit_length, resample
from timbrekit.errors import UserError
from timbrekit.level import (
    SILENT_RMS,
    at_working_level,
    is_silent,
    most_sounding_start,
    offset_of,
    rms,
    without_offset,
    working_gain,
    write_at_level,
)
from timbrekit.pitch.tuning import tuning_cents
from timbrekit.spectra import as_tensor
from zoo.card import Card
from zoo.inference.dynamics import with_dynamics_of, with_soft_notes_raised
from zoo.method import Method, Octave, Request

Samples = TypeVar("Samples", np.ndarray, range)
OVERLAP_SECONDS = 1.0
_FADE_SECONDS = 0.25  # in the middle of the overlap; the rest lets each chunk's edges settle
_SLIDE_SECONDS = 0.0125  # half a period of 40 Hz
log = logging.getLogger(__name__)
_IN_TUNE_CENTS = 10


# The one chunker: long audio in overlapping pieces, joined so that no join can be heard.


def in_chunks(
    process: Callable[[Samples], np.ndarray], samples: Samples, sample_rate: int, seconds: float | None
) -> np.ndarray:
    """`process`, which keeps the length, applied to chunks of at most `seconds` of audio, or of a range of samples.

    A synthesiser starts each chunk at a phase of its own, and a plain cross-fade would then dip. So each chunk slides
    by up to 12.5 ms to meet the phase of the one before, and the fade makes up for what correlation is still missing.
    """
    if seconds is None or len(samples) <= seconds * sample_rate:
        return process(samples)
    overlap = round(min(OVERLAP_SECONDS, seconds / 4) * sample_rate)
    fade = round(overlap * _FADE_SECONDS / OVERLAP_SECONDS)
    margin = (overlap - fade) // 2
    reach = min(round(_SLIDE_SECONDS * sample_rate), margin // 2)
    count = int(np.ceil((len(samples) - overlap) / (int(seconds * sample_rate) - overlap)))
    starts = np.linspace(0, len(samples) - overlap, count + 1).astype(int)
    joined = np.zeros(len(samples) + reach, np.float32)
    for start, following in pairwise(starts):
        chunk = process(samples[start : following + overlap])
        if start == 0:
            joined[: len(chunk)] = chunk
            continue
        at = start + margin
        before = joined[at : at + fade].copy()
        chunk = chunk[margin - reach + _best_offset(before, chunk[margin - reach : margin + fade + reach]) :]
        joined[at : start + overlap + reach] = 0
        joined[at : at + len(chunk)] = chunk
        joined[at : at + fade] = _cross_fade(before, chunk[:fade])
    return joined[: len(samples)]


def _best_offset(before: np.ndarray, after: np.ndarray) -> int:
    """Where `before` best fits in the longer `after`. Near-ties go to the middle, which is no slide at all."""
    energy = np.cumsum(np.r_[0, after.astype(np.float64) ** 2])
    norms = np.sqrt(np.maximum(energy[len(before) :] - energy[: -len(before)], 0)) * np.linalg.norm(before)
    # In a silent stretch the FFT's rounding is all that there is, and it must not pass for a fit.
    fit = correlate(after, before, "valid") / np.maximum(norms, max(1e-4 * norms.max(), 1e-12))
    return int(np.argmax(fit - 0.02 * np.abs(np.linspace(-1, 1, len(fit)))))


def _cross_fade(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    rising = np.sin(np.linspace(0, np.pi / 2, len(before))) ** 2
    alike = np.clip(before @ after / max(float(np.linalg.norm(before) * np.linalg.norm(after)), 1e-12), 0, 1)
    power = 1 - 2 * (1 - alike) * rising * (1 - rising)
    return ((1 - rising) * before + rising * after) / np.sqrt(power)


def run_transfer(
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
    rate = method.transfer_rate or card.sample_rate or content.sample_rate
    example = as_reference(method, reference, rate) if card.takes_reference else None
    other = None if blend is None else as_reference(method, blend, rate)
    if is_silent(content.samples):
        return Audio(np.zeros(len(content.samples), np.float32), content.sample_rate)
    request = Request(octave if card.moves_octave else 0, scale, other, amount)
    output, unmuted = _transferred(method, content, rate, example, request)
    if is_silent(output):
        log.warning("%s found no note in the input, so its output is silent", method.name)
    return Audio(write_at_level(output, unmuted * rms(content.samples), output), content.sample_rate)


def _transferred(
    method: Method, content: Audio, rate: int, reference: Tensor | None, request: Request
) -> tuple[np.ndarray, float]:
    """The output, and the fraction of the input's RMS that the method did not mute.

    Each chunk is resampled on its own, so that beside the input only one array of its length is ever held.
    """
    offset = offset_of(content.samples)
    levels: list[tuple[float, float]] = []  # of each chunk: unmuted, and whole

    def model_input(samples: np.ndarray, new_rate: float) -> Tensor:
        if new_rate == content.sample_rate:
            return as_tensor(samples).sub_(offset)
        return as_tensor(resample(samples - offset if offset else samples, content.sample_rate, new_rate))

    def transfer(chunk: np.ndarray) -> np.ndarray:
        tuned = tuned_rate(method, chunk, content.sample_rate, rate)
        given = model_input(chunk, tuned).mul_(gain)
        if (level := rms(given.numpy())) < SILENT_RMS:
            return np.zeros(len(chunk), np.float32)
        heard = as_tensor(with_soft_notes_raised(given.numpy(), rate)) if method.follow_dynamics else given
        output = checked(method.transfer(heard.to(method.device), reference, **plan), len(given), method.name)
        if method.follow_dynamics:
            output = with_dynamics_of(output, given.numpy(), rate)
        unmuted = rms(given.numpy() * (output != 0)) if method.mute_unpitched else level
        levels.append((unmuted, level))
        output = write_at_level(output, unmuted, given.numpy())
        return fit_length(resample(output, tuned, content.sample_rate), len(chunk))

    with deterministic_inference():
        whole = model_input(content.samples, rate)
        gain = working_gain(whole.numpy(), rate)
        if is_silent(whole.mul_(gain).numpy()):
            return np.zeros(len(content.samples), np.float32), 1.0
        plan = method.plan(whole.to(method.device), reference, request)
        del whole
        output = in_chunks(transfer, content.samples, content.sample_rate, method.card.chunk_seconds)
    unmuted, total = np.linalg.norm(levels or [(1.0, 1.0)], axis=0)
    return output, unmuted / total


def tuned_rate(method: Method, samples: np.ndarray, sample_rate: int, rate: int) -> int:
    """The rate to resample to, so that a model which takes it for `rate` finds the notes on the keys of A = 440 Hz."""
    cents = tuning_cents(samples, sample_rate) if method.follow_tuning else 0.0
    return round(rate * 2 ** (cents / 1200)) if abs(cents) > _IN_TUNE_CENTS else rate


def preprocess(audio: Audio, rate: int) -> np.ndarray:
    """A whole clip as a model takes it: with no offset, at its sample rate and the working level."""
    return at_working_level(resample(without_offset(audio.samples), audio.sample_rate, rate), rate)


@contextmanager
def deterministic_inference() -> Iterator[None]:
    """No gradients, and a fixed seed, so that a method which draws at random still gives one output."""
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
        raise UserError(f"--amount is {amount}, but it is the second reference's weight: give a number from 0 to 1.")


def no_reference(card: Card) -> UserError:
    return UserError(f"{card.name} takes the timbre from a clip. Name one with --like.")


def as_reference(method: Method, reference: Audio | None, rate: int) -> Tensor:
    if reference is None:
        raise no_reference(method.card)
    if is_silent(reference.samples):
        raise UserError("the reference is silent, so it has no timbre to take. Name another.")
    tuned = tuned_rate(method, reference.samples, reference.sample_rate, rate)
    samples = resample(without_offset(reference.samples), reference.sample_rate, tuned)
    if method.card.reference_seconds is not None:
        length = round(method.card.reference_seconds * rate)
        samples = samples[most_sounding_start(samples, length) :][:length]
    return as_tensor(at_working_level(samples, rate)).to(method.device)


def checked(output: object, length: int, name: str) -> np.ndarray:
    if not isinstance(output, Tensor) or output.shape != (length,):
        found = f"the shape {tuple(output.shape)}" if isinstance(output, Tensor) else type(output).__name__
        raise UserError(f"{name} returned {found} for {length} samples; it must return a tensor as long as its input.")
    samples = output.detach().float().cpu().numpy()
    if not np.isfinite(samples.sum(dtype=np.float64)):  # which needs no mask as long as the clip
        raise UserError(f"{name} returned samples that are not finite (NaN or infinity).")
    return samples
