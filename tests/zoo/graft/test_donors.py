"""Taking a reference apart: one note out of several, and each of its harmonics out of that."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.signals import decibels
from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.donors import Mixture
from zoo.graft.instrument import NoteTable, best_octave, measure
from zoo.graft.notes import TrackedNote
from zoo.graft.synthesis import HOP, MARGIN, RATE, additive, detuning, partials_of, prolonged
from zoo.graft.tracking import Tracked, track

TIMES = np.arange(RATE) / RATE


def harmonics(key, amplitudes):
    numbers = np.arange(1, len(amplitudes) + 1)[:, None]
    return (amplitudes @ np.sin(2 * np.pi * midi_to_hz(key) * numbers * TIMES + numbers)).astype(np.float32)


def held(key, start=0, frames=100):
    return TrackedNote(start, np.full(frames, float(key)), np.full(frames, -20.0))


@given(st.floats(30, 90), st.integers(0, 9))
def test_the_channels_of_any_sound_add_up_to_it_again(key, seed):
    rng, pitch = np.random.default_rng(seed), np.full(20, key)
    times = np.arange((20 + 2 * MARGIN) * HOP) / RATE
    samples = np.sin(2 * np.pi * rng.uniform(10, 6000, (40, 1)) * times + rng.uniform(0, 7, (40, 1))).sum(0)
    channels, steps = partials_of(samples.astype(np.float32), pitch, int(20_000 / midi_to_hz(key)))
    again = additive(midi_to_hz(pitch), channels, steps[0])
    wanted = samples[(MARGIN - 1) * HOP :][: len(again)]
    assert decibels((again - wanted).std() / wanted.std()) < -15


def test_a_wrong_pitch_is_found_out():
    samples = harmonics(57.3, 0.1 / np.arange(1, 9))
    assert detuning(*partials_of(samples, np.full(60, 57.0), 40)) == pytest.approx(0.3, abs=0.01)


def test_a_sharp_partial_stays_sharp_when_it_is_played_backwards():
    partial = np.exp(0.2j * np.arange(30))[:, None]
    np.testing.assert_allclose(prolonged(partial, 0, 10, 200)[:, 0], np.exp(0.2j * np.arange(200)), atol=1e-6)


def test_a_donor_has_the_harmonics_and_the_noise_that_the_note_was_made_of():
    amplitudes = np.array([0.1, 0.003, 0.05, 0.01, 0.02])
    samples = harmonics(58, amplitudes) + 1e-3 * np.random.default_rng(0).standard_normal(RATE).astype(np.float32)
    (donor,) = measure(samples, track(samples, RATE, None)).donors
    found_db = np.median(donor.harmonics_db + donor.level_db[:, None], axis=0)
    np.testing.assert_allclose(found_db[1:6], decibels(amplitudes / 2**0.5), atol=0.5)
    assert found_db[20:60].mean() == pytest.approx(10 * np.log10(1e-6 * midi_to_hz(58) / (RATE / 2)), abs=2)


def test_a_note_comes_out_of_its_chord():
    own, other = harmonics(60, 0.1 / np.arange(1, 5)), harmonics(66, 0.1 / np.arange(1, 4))
    notes = [held(60), held(66)]
    alone, sure = Mixture(own + other, Tracked(notes, True)).alone(notes[0], 90)
    middle = slice(20 * HOP, 80 * HOP)
    assert decibels((alone[MARGIN * HOP :][middle] - own[middle]).std() / other.std()) < -20 and sure > 0.95


def test_a_note_that_doubles_another_is_a_doubtful_donor():
    samples = harmonics(48, 0.1 / np.arange(1, 9)) + harmonics(60, 0.1 / np.arange(1, 5))
    samples += harmonics(66, 0.1 / np.arange(1, 4))
    low, _, apart = measure(samples, Tracked([held(48), held(60), held(66)], True)).donors
    assert low.purity < apart.purity - 0.05


def test_the_note_before_does_not_ring_on_in_a_donor():
    before = harmonics(64, np.array([0.05])) * 10 ** (-3 * (TIMES - 0.4).clip(0))
    notes = [held(64, 0, 40), held(60, 40, 60)]
    samples = before + harmonics(60, 0.1 / np.arange(1, 5)) * (TIMES > 0.4)
    alone, _ = Mixture(samples, Tracked(notes, False)).alone(notes[1], 50)
    ghost = np.hanning(10 * HOP) * np.exp(-2j * np.pi * midi_to_hz(64) * TIMES[: 10 * HOP])
    was, now = (abs(one[: 10 * HOP] @ ghost) for one in (samples[45 * HOP :], alone[(MARGIN + 5) * HOP :]))
    assert decibels(now / was) < -12


@pytest.mark.parametrize(
    ("tune", "keys", "octave"),
    [([60, 64], [59, 65], 0), ([48, 52], [70, 72, 76], 2), ([66], [60], 0), ([31, 43], [21, 28], 0), ([], [60], 0)],
)
def test_a_tune_moves_to_the_donors_but_not_for_nothing_or_off_the_keyboard(tune, keys, octave):
    donors = NoteTable(*np.broadcast_arrays(np.array(keys, float), 30.0, 0.0, 1.0, 1.0))
    assert best_octave(np.array(tune, float), [(donors, 1.0)]) == octave
