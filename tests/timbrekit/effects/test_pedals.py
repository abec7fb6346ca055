import numpy as np
import pytest
from scipy.signal import hilbert

from tests.signals import RATE, tone
from timbrekit import effects

SINE = 10 * tone(500, 2)


def played(pedal, sound=SINE, seed=0):
    return pedal(sound, RATE, np.random.default_rng(seed))


def test_the_board_leaves_35_percent_dry():
    dry = [np.array_equal(played(effects.pedal_board, SINE[:99], seed), SINE[:99]) for seed in range(400)]
    assert np.mean(dry) == pytest.approx(0.35, abs=0.06)


def test_overdrive_adds_harmonics_and_keeps_silence():
    spectrum = np.abs(np.fft.rfft(played(effects.overdrive)))
    assert spectrum[3000] > 0.05 * spectrum[1000]
    assert played(effects.overdrive, np.zeros(9)) == pytest.approx(0)


@pytest.mark.parametrize(("pedal", "least", "most"), [(effects.tremolo, 0.4, 0.8), (effects.phaser, 0.55 / 1.45, 0.9)])
@pytest.mark.parametrize("seed", range(3))
def test_a_sines_level_swings_within_the_papers_range(pedal, least, most, seed):
    level = np.abs(hilbert(played(pedal, seed=seed)))[800:-800]
    assert least <= level.min() / level.max() <= most


def test_the_reverb_waits_20_ms_and_is_6_db_down():
    response = played(effects.reverb, np.eye(1, 2 * RATE)[0])
    assert response[1:320] == pytest.approx(0) and np.linalg.norm(response[1:]) == pytest.approx(0.5)
