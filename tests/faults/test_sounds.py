"""Awkward sounds, through every method."""

import numpy as np
import pytest

from benchmarks.metrics import functional as metrics
from tests.methods import EVERY_METHOD, EVERY_VARIANT_TOO, REFERENCE, played
from tests.signals import RATE, decibels, noise, tone, tune
from timbrekit.audio import Audio

NOTE = tune([60])


def rest(seconds):
    return np.zeros(round(seconds * RATE), np.float32)


@EVERY_VARIANT_TOO
@pytest.mark.parametrize(
    ("seconds", "rate"),
    [
        (1 / RATE, RATE),
        (0.05, RATE),
        (0.3, 192_000),
        (0.3111, 44_100),
        (0.3001, 8000),
        pytest.param(7.3, 22_050, marks=pytest.mark.slow),
    ],
)
def test_the_output_has_the_inputs_length_and_level(name, seconds, rate):
    content = 0.3 * tune([60, 64, 67], max(0.4, seconds / 2), rate)[: round(seconds * rate)]
    output = played(name, content, rate)
    assert output.shape == content.shape
    assert output.std() == pytest.approx(content.std(), rel=1e-3)


@EVERY_VARIANT_TOO
def test_silence_gives_silence_and_faint_noise_stays_faint(name):
    assert not played(name, rest(2)).any()
    assert not played(name, rest(2) + 0.5, 44_100).any()
    assert np.abs(played(name, 1e-5 * noise(0.5))).max() < 1e-4


@EVERY_VARIANT_TOO
def test_a_beep_in_silence_stays_a_beep(name):
    output = played(name, np.r_[rest(1), tone(880, 0.03), rest(0.8)])
    assert np.abs(output).max() < 1
    assert np.abs(output[-RATE // 4 :]).max() < 0.01


@pytest.mark.slow
@EVERY_VARIANT_TOO
def test_a_long_rest_between_two_notes_stays_quiet(name):
    content = np.r_[NOTE, rest(4), tune([67])]
    output = played(name, content + 1e-4 * noise(4.8))
    assert np.abs(output).max() < 1
    assert decibels(output[round(1.5 * RATE) : round(3.5 * RATE)].std() / NOTE.std() + 1e-9) < -45


@EVERY_METHOD
def test_a_dc_offset_in_the_input_or_the_reference_changes_nothing(name):
    def exact(samples):
        """With a mean of 0, on a grid where adding 0.5 rounds nothing: some methods magnify the least difference."""
        steps = np.rint(samples * 2**15)
        steps[: abs(int(steps.sum()))] -= np.sign(steps.sum())
        return (steps / 2**15).astype(np.float32)

    content, reference = exact(tune([60], 0.3, 44_100)), exact(REFERENCE.samples)
    clean = played(name, content, 44_100, Audio(reference, RATE))
    np.testing.assert_allclose(played(name, content + 0.5, 44_100, Audio(reference - 0.5, RATE)), clean, atol=1e-6)


@EVERY_VARIANT_TOO
def test_clipping_gives_sound_at_its_level(name):
    content = np.clip(30 * NOTE, -1, 1)
    output = played(name, content, reference=Audio(np.clip(30 * REFERENCE.samples, -1, 1), RATE))
    assert output.std() == pytest.approx(content.std(), rel=1e-3)


@pytest.mark.slow
@EVERY_VARIANT_TOO
@pytest.mark.parametrize(
    "reference",
    [tone(440, 0.05), np.r_[rest(1), tone(880, 0.03), rest(1)], 1e-5 * noise(0.5)],
    ids=["short", "beep", "faint"],
)
def test_an_awkward_reference_still_gives_sound(name, reference):
    content = tune([60, 64, 67])
    assert played(name, content, reference=Audio(reference, RATE)).std() == pytest.approx(content.std(), rel=1e-3)


@pytest.mark.slow
@EVERY_METHOD
def test_the_same_tune_at_four_sample_rates_scores_nearly_the_same(name):
    def measured(rate):
        content = tune([60, 67], rate=rate, rolloff=2)
        output, content = metrics.Clip(played(name, content, rate), rate), metrics.Clip(content, rate)
        pitch = metrics.f0_accuracy(output, content), metrics.chroma_similarity(output, content)
        return metrics.lsd(output, REFERENCE.samples), metrics.timbre_triplet(output, REFERENCE.samples), *pitch

    spreads = np.ptp([measured(rate) for rate in (16_000, 22_050, 44_100, 192_000)], axis=0)
    assert (spreads < [1, 0.15, 0.1, 0.05]).all(), spreads
