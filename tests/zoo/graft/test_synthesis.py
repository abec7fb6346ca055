import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

from tests.signals import decibels
from zoo.graft.synthesis import BAND_HZ, RATE, additive, shaped_noise


@given(st.integers(30, 2000), st.integers(0, 9))
def test_the_wavetables_give_each_harmonic_its_amplitude_and_next_to_nothing_else(hz, seed):
    wanted = np.random.default_rng(seed).uniform(0.1, 1, 20_000 // hz) / np.arange(1, 20_000 // hz + 1)
    samples = additive(np.full(101, float(hz)), np.tile(np.r_[0, wanted], (102, 1)).astype(np.complex64), 1)
    spectrum = np.abs(np.fft.rfft(samples)) / (RATE / 2)  # a bin for each hertz
    np.testing.assert_allclose(spectrum[hz::hz][: len(wanted)], wanted, rtol=0.06, atol=1e-4)
    spectrum[hz::hz] = 0
    assert decibels(spectrum.max() / wanted.max()) < -45


def test_scipy_measures_the_density_that_the_noise_was_given():
    def density(hz):
        return 1e-6 / (1 + hz / 1000) ** 2

    hz, found = welch(shaped_noise(np.tile(density(BAND_HZ), (450, 1))), RATE, nperseg=512)
    np.testing.assert_allclose(10 * np.log10(found / density(hz))[2:-2], 0, atol=1)
