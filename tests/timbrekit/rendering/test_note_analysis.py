import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from tests.recorded_notes import RATE, recorded_note
from tests.signals import decibels
from timbrekit.errors import UserError
from timbrekit.rendering.note_analysis import SAMPLE_RMS, analyse_note, read_at


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(28, 100), st.floats(0.3, 3), st.booleans())
def test_a_notes_pitch_is_measured_to_three_cents(pitch, rolloff, rings):
    facts, _ = analyse_note(recorded_note(pitch, 0.6, rolloff=rolloff, decay=0.5 if rings else None), rings)
    assert facts.pitch == pytest.approx(pitch, abs=0.03)


def test_a_missing_fundamental_does_not_raise_the_octave():
    assert analyse_note(recorded_note(45, first=0.0), False)[0].pitch == pytest.approx(45, abs=0.03)


def test_an_open_string_an_octave_below_does_not_lower_it():
    note = recorded_note(55, decay=0.5) + recorded_note(43, level=0.016, rolloff=20, decay=0.5)
    assert analyse_note(note, True)[0].pitch == pytest.approx(55, abs=0.1)


@pytest.mark.parametrize("lead", [0.0, 0.7])
def test_the_sample_starts_at_the_onset_and_has_one_level(lead):
    facts, sample = analyse_note(recorded_note(69, level=0.003, lead=lead), False)
    half_way = np.argmax(np.abs(sample) > 0.5 * np.abs(sample).max()) / RATE
    assert 0.008 < half_way < 0.022  # the attack takes 20 ms
    assert facts.level_db == pytest.approx(decibels(0.003), abs=0.3)
    assert sample[int(facts.body) :].std() == pytest.approx(SAMPLE_RMS, rel=0.03)


def test_vibrato_is_told_from_drift():
    wavering, drifting = (
        analyse_note(recorded_note(69, 2, **how), False)[0] for how in ({"vibrato": 0.2}, {"drift": 1})
    )
    assert 0.12 < wavering.vibrato < 0.22 and drifting.vibrato < 0.02


@pytest.mark.parametrize(
    ("sound", "reason"),
    [
        (np.zeros(RATE), "is silent"),
        (np.random.default_rng(0).standard_normal(RATE), "no clear pitch"),
        (recorded_note(69)[4410:6000], "shorter than"),
        (
            np.r_[recorded_note(60, 0.4), recorded_note(67, 0.4), recorded_note(64, 0.4)],
            "no clear pitch|not one steady",
        ),
    ],
)
def test_what_is_not_a_note_is_refused_with_the_reason(sound, reason):
    with pytest.raises(UserError, match=reason):
        analyse_note(sound.astype(np.float32), False)


def test_reading_between_samples_matches_a_spline():
    sample, places = np.sin(np.arange(200) / 5), np.linspace(2, 190, 77)
    assert read_at(sample, places) == pytest.approx(CubicSpline(np.arange(200), sample)(places), abs=1e-3)


def test_past_its_end_a_sample_loops_or_is_silent():
    sample, places = np.array([1, 2, 3, 4, 5]), np.arange(10.0)
    assert read_at(sample, places, 2).tolist() == [1, 2, 3, 4, 5, 3, 4, 5, 3, 4]
    assert read_at(sample, places).tolist() == [1, 2, 3, 4, 5, 0, 0, 0, 0, 0]
