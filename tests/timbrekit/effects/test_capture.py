import numpy as np
import pytest
from scipy.fft import irfft
from scipy.signal import correlate

from tests.signals import RATE, decibels, noise, tune
from timbrekit.effects import Effects, microphone_db, room_response, through_mp3


@pytest.mark.parametrize("rate", [16_000, 20_000])
def test_mp3_adds_a_little_noise_and_no_delay(rate):
    clip = 30 * tune([60, 67], rate=rate)  # far past full scale
    coded = through_mp3(clip, rate, np.random.default_rng(0))
    assert correlate(coded, clip).argmax() == len(clip) - 1
    assert 12 < decibels(clip.std() / (coded - clip).std()) < 45


def test_a_room_keeps_the_direct_sound_first_and_its_highs_die_sooner():
    for seed in range(5):
        response = irfft(room_response(RATE, 2 * RATE, np.random.default_rng(seed)))
        assert response[0] == pytest.approx(1, abs=0.02) and np.abs(response[RATE + 100 :]).max() < 1e-3
        early, late = (np.abs(np.fft.rfft(response[start : start + 800])) ** 2 for start in (1600, 3200))
        assert late[300:].sum() / early[300:].sum() < late[:60].sum() / early[:60].sum()


def test_a_microphone_cuts_rumble_and_leaves_the_middle():
    curves = np.array([microphone_db(np.array([10.0, 1000.0]), np.random.default_rng(seed)) for seed in range(20)])
    assert curves[:, 0].max() < -4 and np.abs(curves[:, 1]).max() < 1


@pytest.mark.parametrize("name", ["room", "microphone", "codec"])
def test_an_effect_changes_a_clip_but_not_its_length_or_level(name):
    clip = noise()
    changed = Effects(**{name: 1}).draw(np.random.default_rng(0))(clip, RATE)
    assert changed.shape == clip.shape and changed.std() == pytest.approx(clip.std(), rel=1e-3)
    assert (changed - clip).std() > 0.02 * clip.std()


def test_effects_that_are_off_leave_the_random_draws_as_they_were_in_the_first_release():
    rng = np.random.default_rng(0)
    rng.random(11)
    assert Effects(reverb=1).draw(np.random.default_rng(0)).seed == rng.integers(2**63)
