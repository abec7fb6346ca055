import librosa
import numpy as np
import pytest
import torch
from scipy.signal import welch

import timbrezoo
from benchmarks.metrics.functional import f0_accuracy, f0_cents, heard_as
from tests.signals import RATE, noise, notes_of, tone, tune
from timbrekit.audio import Audio, read_audio
from timbrekit.batches import Clips
from timbrekit.spectra import as_tensor
from zoo.ddsp.adapted import AdaptedDDSP, Body
from zoo.ddsp.module import DDSP
from zoo.layers.spectral_loss import long_term_loss, spectral_loss
from zoo.layers.synthesis import filtered_noise, harmonics


def test_the_paper_size_has_the_published_parameters():
    assert sum(parameter.numel() for parameter in DDSP().parameters()) == 4_849_150


def test_an_oscillator_is_pure_after_two_minutes():
    frames = 120 * RATE // 64
    sound = harmonics(torch.full((1, frames), 220.0), torch.tensor([0.0, 0.1]).expand(1, frames, 2), 64, RATE)[0]
    np.testing.assert_allclose(sound[-RATE - 1 : -1], tone(440), atol=1e-4)


def test_filtered_noise_has_the_spectrum_asked_for():
    magnitudes = (torch.arange(65) < 32).float().expand(1, 500, 65)
    hz, power = welch(filtered_noise(magnitudes, 64)[0].numpy(), RATE)
    assert power[hz < 3500].mean() > 1e4 * power[hz > 4500].mean()


def test_the_spectral_loss_of_a_doubled_sound_is_worked_on_paper():
    sound = as_tensor(noise())[None]
    mean_magnitude = np.sqrt(np.pi / 4 * 0.01 * 0.375 * 256)  # Rayleigh, for a variance of 0.01 under a Hann window
    assert spectral_loss(2 * sound, sound, [256]) == pytest.approx(mean_magnitude + np.log(2), rel=0.02)


def test_the_loss_leaves_nothing_on_the_cpu():
    audio, curve = torch.empty(2, 6400, device="meta"), torch.empty(2, 101, device="meta")
    losses = DDSP(width=8).eval().to("meta").losses(Clips(audio, torch.zeros(2), curve, curve))
    assert losses["spectral"].device.type == "meta"


@pytest.mark.parametrize("target", ["violin", "cello", "trumpet", "saxophone"])
def test_shipped_weights_carry_the_tune_and_keep_the_rest(target):
    melody = [60, 62, 65, 69]
    content = np.r_[tune(melody, rolloff=2), np.zeros(RATE, np.float32)]
    output = timbrezoo.transfer("ddsp", Audio(content, RATE), to=target).samples
    assert f0_accuracy(output, notes_of(melody)) > 0.9
    assert output[-RATE // 2 :].std() < 1e-3 * output.std()


def test_a_tune_below_the_violin_moves_up_unless_told_to_stay():
    low = Audio(tone(110, rolloff=1), RATE)
    moved, kept = (timbrezoo.transfer("ddsp", low, to="violin", octave=octave).samples for octave in ("auto", 0))
    assert f0_cents(moved, notes_of([69], 1)) < 20 and f0_cents(kept, notes_of([45], 1)) < 20


def test_real_singing_becomes_a_violin_playing_that_tune(real_data):
    singing = read_audio(real_data / "phrases" / "voice" / "singing-female.wav")
    violin = timbrezoo.transfer("ddsp", singing, to="violin").at(RATE)
    assert heard_as(violin) == "violin"
    assert f0_accuracy(violin, singing.at(RATE)) > 0.95


@pytest.mark.parametrize("full_band", [False, True])
def test_only_a_full_band_model_has_harmonics_above_8_khz(full_band):
    settings = {"hop": 352, "crepe": "tiny", "crepe_hop": 256, "loudness": "power", "refine_pitch": True}
    model = AdaptedDDSP(width=8, reverb_taps=0, full_band=full_band, **settings).eval()
    output = timbrezoo.transfer(model, Audio(tone(500, 1.5, 48_000, rolloff=1), 48_000)).samples
    spectrum = np.abs(np.fft.rfft(output[12_000:60_000] * np.hanning(48_000)))  # a bin for each hertz
    assert (spectrum[15_000] > 0.01 * spectrum[500]) == full_band and spectrum[15_250] < 0.01 * spectrum[500]
    assert model.needs.sample_rate == (44_100 if full_band else RATE)


@pytest.mark.parametrize(("optimizer", "reverb_rate", "step"), [("adam", None, 1e-2), ("muon", 1e-5, 1e-5)])
def test_adams_first_step_moves_each_tap_of_the_reverb_by_its_rate(optimizer, reverb_rate, step):
    model = DDSP(width=8, reverb_taps=100, learning_rate=1e-2, optimizer=optimizer, reverb_rate=reverb_rate)
    before = model.reverb.response.detach().clone()
    model.reverb.response.grad = torch.ones(100)
    configured = model.configure_optimizers()
    configured["optimizer"].step()
    torch.testing.assert_close(before - model.reverb.response.detach(), torch.full((100,), step), rtol=1e-3, atol=0)


@pytest.mark.parametrize("hz", [65.0, 880.0])
def test_with_exact_loudness_the_harmonics_have_the_a_weighted_power_that_was_asked_for(hz):
    model = AdaptedDDSP(
        width=8, reverb_taps=0, loudness="power", follow_loudness=True, body_points=20, exact_loudness=True
    )
    torch.nn.init.normal_(model.decoder.body.levels, std=0.3)
    amplitudes = model.decoder(torch.full((1, 3), hz), torch.full((1, 3), -10.0)).harmonics[0].detach().numpy()
    weighted = amplitudes**2 / 2 * librosa.db_to_power(librosa.A_weighting(hz * np.arange(1, 61)))
    np.testing.assert_allclose(librosa.power_to_db(weighted.sum(1)), -10, atol=0.05)


def test_a_body_starts_flat_and_a_resonance_stays_at_its_frequency():
    body, hz = Body(100, RATE), torch.arange(1.0, 12_000)
    assert (body(hz) == 1).all()
    body.levels.data[50] = 0.25
    assert body(hz).max().item() == pytest.approx(np.e, abs=0.02)
    assert hz[body(hz).argmax()] == pytest.approx(300 * (np.sqrt(1 + 8000 / 300) - 1), abs=1)


def test_playing_softer_gives_the_timbre_of_a_softer_input_at_the_level_of_the_given_one():
    settings = {"crepe": "tiny", "crepe_hop": 256, "loudness": "power", "follow_loudness": True}
    model, content = (
        AdaptedDDSP(width=8, reverb_taps=0, softer_db=20, **settings).eval(),
        as_tensor(tone(330, rolloff=1)),
    )
    with torch.no_grad():
        softer = model.transfer(content)
        model.softer_db = 0
        assert (softer - 10 * model.transfer(content / 10)).norm() < 0.1 * (softer - model.transfer(content)).norm()


def test_the_long_term_loss_compares_mean_power_and_not_when_it_sounds():
    sound = as_tensor(noise(4.0))
    steady, seldom = sound.expand(4, -1), sound * torch.tensor([2.0, 0, 0, 0])[:, None]
    assert long_term_loss(seldom, steady, RATE) == pytest.approx(0, abs=1e-4)
    assert long_term_loss(steady / 2, steady, RATE) == pytest.approx(np.log(2), abs=1e-3)
