import librosa
import numpy as np
import pytest
import torch

from tests.signals import RATE, decibels, librosa_chroma, noise, peak_hz, tone, tune
from timbrekit.effects import shift_pitch
from timbrekit.level import at_working_level, most_sounding_start, sounding_frames
from timbrekit.pitch.salience import midi_of_step, salience
from timbrekit.spectra import as_tensor, chroma, griffin_lim, mfcc, power_spectrogram, stft
from timbrekit.spectra.transforms import a_weighting_db, loudness_db, with_steady_phases

SOUND = tune([60, 67]) + 0.1 * noise(0.8)


def test_stft_is_librosas():
    expected = librosa.stft(SOUND, n_fft=512, hop_length=100, pad_mode="reflect")
    np.testing.assert_allclose(stft(as_tensor(SOUND), 512, 100), expected, atol=1e-4)


def test_mfcc_is_librosas():
    expected = librosa.feature.mfcc(y=SOUND, sr=RATE, n_mfcc=13, hop_length=500, pad_mode="reflect")
    np.testing.assert_allclose(mfcc(as_tensor(SOUND), RATE, 500), expected, atol=0.01)


def test_chroma_is_librosas():
    np.testing.assert_allclose(chroma(as_tensor(SOUND), RATE), librosa_chroma(SOUND), atol=1e-4)


def test_the_power_spectrograms_own_gradient_is_right():
    audio = torch.randn(2, 50, dtype=torch.float64, generator=torch.Generator().manual_seed(0), requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: power_spectrogram(x, 16, 4), audio)


def test_griffin_lim_finds_the_magnitudes():
    wanted = stft(as_tensor(tune([60, 67])), 1024, 256).abs()
    found = stft(griffin_lim(wanted, 256, 12_800), 1024, 256).abs()
    assert (found - wanted).norm() / wanted.norm() < 0.15


def test_a_weighting_is_librosas():
    hz = np.geomspace(20, 8000, 30)
    np.testing.assert_allclose(a_weighting_db(torch.tensor(hz)), librosa.A_weighting(hz), atol=0.01)


def test_a_full_scale_sine_at_1_khz_reads_minus_3_db():
    assert loudness_db(as_tensor(10 * tone(1000)), RATE, 512)[10] == pytest.approx(-3.01, abs=0.02)


def test_rests_do_not_change_the_working_level():
    with_rest = at_working_level(np.r_[tone(440, 2), np.zeros(10 * RATE)], RATE)
    assert decibels(with_rest[: 2 * RATE].std() / 0.1) == pytest.approx(0, abs=0.1)


def test_a_dc_offset_does_not_make_a_rest_sound():
    assert not sounding_frames(np.r_[tone(440) + 0.05, np.zeros(RATE)], 512)[-25:].any()


def test_the_most_sounding_stretch_skips_the_silence():
    start = most_sounding_start(np.r_[np.zeros(3 * RATE), tone(440, 2)], RATE)
    assert start / RATE == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize(("semitones", "hz"), [(1, 466.16), (-6, 311.13)])
def test_a_pitch_shift_keeps_the_length(semitones, hz):
    shifted = shift_pitch(tone(440), semitones)
    assert (len(shifted), peak_hz(shifted)) == (RATE, pytest.approx(hz, rel=0.003))


def test_steady_phases_alone_give_back_a_held_chord():
    chord = as_tensor(tone(220, 2) + tone(347, 2) + tone(1503, 2))
    magnitudes = stft(chord, 2048, 500).abs()

    def error(start):
        rebuilt = stft(griffin_lim(start, 500, len(chord), rounds=0), 2048, 500).abs()
        return (rebuilt - magnitudes)[:, 4:-4].norm() / magnitudes[:, 4:-4].norm()

    assert error(with_steady_phases(magnitudes, 500)) < 0.03 and error(magnitudes) > 0.4


@pytest.mark.parametrize("pitch", [36, 48.3, 60, 69.7, 93])
@pytest.mark.parametrize("rolloff", [0.5, 3])
def test_salience_peaks_at_the_pitch(pitch, rolloff):
    magnitudes = stft(as_tensor(tone(librosa.midi_to_hz(pitch), rolloff=rolloff)), 2048, 500).abs().T
    assert midi_of_step(salience(magnitudes, RATE)[16].argmax()) == pytest.approx(pitch, abs=0.11)


@pytest.mark.parametrize(("hop", "length"), [(256, 12_800), (500, 12_345)])
def test_griffin_lim_takes_librosas_steps(hop, length):
    wanted = stft(as_tensor(noise()[:length]), 2048, hop).abs()
    theirs = librosa.griffinlim(wanted.numpy(), n_iter=4, hop_length=hop, length=length, init=None, pad_mode="reflect")
    ours = griffin_lim(torch.stack([wanted, 2 * wanted]) + 0j, hop, length, rounds=4)
    assert np.linalg.norm(ours.numpy() - [theirs, 2 * theirs]) < 0.01 * np.linalg.norm(theirs)
