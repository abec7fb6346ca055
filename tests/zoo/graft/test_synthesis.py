import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

from tests.signals import decibels
from zoo.graft.donors import measure
from zoo.graft.synthesis import BAND_HZ, RATE, additive, shaped_noise
from zoo.graft.tracking import track


@given(st.integers(30, 2000), st.integers(0, 9))
def test_the_wavetables_give_each_harmonic_its_amplitude_and_next_to_nothing_else(hz, seed):
    wanted = np.random.default_rng(seed).uniform(0.1, 1, 20_000 // hz) / np.arange(1, 20_000 // hz + 1)
    samples = additive(np.full(101, float(hz)), np.tile(wanted, (101, 1)))
    spectrum = np.abs(np.fft.rfft(samples)) / (RATE / 2)  # a bin for each hertz
    np.testing.assert_allclose(spectrum[hz::hz][: len(wanted)], wanted, rtol=0.03)
    spectrum[hz::hz] = 0
    assert decibels(spectrum.max() / wanted.max()) < -55


def test_scipy_measures_the_density_that_the_noise_was_given():
    def density(hz):
        return 1e-6 / (1 + hz / 1000) ** 2

    hz, found = welch(shaped_noise(np.tile(density(BAND_HZ), (450, 1))), RATE, nperseg=512)
    np.testing.assert_allclose(10 * np.log10(found / density(hz))[2:-2], 0, atol=1)


def test_a_donor_has_the_harmonics_and_the_noise_that_the_note_was_made_of():
    amplitudes, times = np.array([0.1, 0.003, 0.05, 0.01, 0.02]), np.arange(2 * RATE) / RATE
    samples = amplitudes @ np.sin(2 * np.pi * 233 * np.arange(1, 6)[:, None] * times)
    samples = (samples + 1e-3 * np.random.default_rng(0).standard_normal(len(times))).astype(np.float32)
    (donor,) = measure(samples, track(samples, RATE)).donors
    harmonics_db, noise_db = (
        np.median(one + donor.level_db[:, None], axis=0) for one in (donor.harmonics_db, donor.noise_db)
    )
    np.testing.assert_allclose(harmonics_db[:5], decibels(amplitudes / 2**0.5), atol=0.5)
    assert noise_db[20:60].mean() == pytest.approx(10 * np.log10(1e-6 / (RATE / 2)), abs=2)
