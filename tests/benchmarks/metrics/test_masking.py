import numpy as np
import pytest
from scipy.signal import welch

from benchmarks.audit.cheats import add_hall, add_hiss, add_rumble
from benchmarks.metrics.functional import (
    Clip,
    chroma_similarity,
    masked_accuracy,
    masked_chroma,
    masked_triplet,
    timbre_triplet,
)
from benchmarks.metrics.masking import hiss_spectrum, masked, noise_like, rumble_spectrum, steady_spectrum
from tests.signals import RATE, decibels, noise, tune

DULL, BRIGHT = (Clip(tune([60, 67, 64, 72, 62, 69, 65, 71], rolloff=rolloff)).samples for rolloff in (3, 1.5))


def test_noise_has_the_level_and_the_band_that_were_asked_for():
    hiss, rumble = (noise_like(spectrum, 5 * RATE, "a") for spectrum in (hiss_spectrum(-20), rumble_spectrum(-20, 60)))
    assert [hiss.std(), rumble.std()] == pytest.approx([0.01, 0.01], rel=0.1)
    hz, power = welch(rumble, RATE, nperseg=4096)
    assert power[hz > 150].sum() < 0.01 * power.sum()


def test_the_steady_spectrum_is_that_of_the_noise_under_a_tune():
    found = steady_spectrum(DULL + 0.1 * noise(len(DULL) / RATE))
    assert decibels(np.median(found / hiss_spectrum(-20))) == pytest.approx(-2, abs=1)  # 2 sqrt(-ln 0.85) of the RMS


@pytest.mark.parametrize("seed", range(3))
def test_the_wanted_clips_hiss_pays_only_without_the_mask(seed):
    wanted = BRIGHT + 0.02 * (1 + seed) * noise(len(DULL) / RATE, seed)
    hissing = add_hiss(DULL, wanted)
    assert timbre_triplet(hissing, wanted) < 0.7 * timbre_triplet(DULL, wanted)
    assert masked_triplet(hissing, wanted) == pytest.approx(masked_triplet(DULL, wanted), rel=0.1)
    assert masked_triplet(BRIGHT, wanted) < 0.2 * masked_triplet(DULL, wanted) and masked_triplet(wanted, wanted) == 0


@pytest.mark.parametrize("add", [add_hiss, add_rumble])
def test_noise_in_the_rests_of_a_recording_pays_only_without_the_mask(add):
    clean = np.r_[BRIGHT, np.zeros(2 * RATE, np.float32)]
    content = add_rumble(np.r_[DULL, np.zeros(2 * RATE, np.float32)], DULL) + 0.01 * noise(len(clean) / RATE)
    noisy = add(clean, content)
    assert chroma_similarity(noisy, content) > chroma_similarity(clean, content) + 0.1
    assert masked_chroma(noisy, content) < masked_chroma(clean, content) + 0.005
    assert masked_chroma(np.roll(clean, RATE), content) < masked_chroma(clean, content) - 0.2


def test_noise_that_is_louder_than_the_mask_is_still_heard():
    assert masked_triplet(BRIGHT + 0.2 * noise(len(DULL) / RATE), BRIGHT) > 0.01


def test_silence_is_not_judged_by_its_mask():
    assert masked(Clip(0 * DULL), Clip(BRIGHT)).is_silent
    assert masked_accuracy(0 * DULL, "flute", DULL, BRIGHT + noise(len(DULL) / RATE)) == 0


def test_the_hall_decays_by_60_db_in_1_2_s_and_the_rumble_is_18_db_down():
    response = add_hall(np.r_[1, np.zeros(2 * RATE)], DULL)
    assert decibels(response[1000:3000].std() / response[10_600:12_600].std()) == pytest.approx(30, abs=1)
    assert decibels((add_rumble(DULL, DULL) - DULL).std() / 0.1) == pytest.approx(-18, abs=1)
