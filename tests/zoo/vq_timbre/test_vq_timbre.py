from functools import cache

import librosa
import numpy as np
import pytest
import torch
from safetensors.torch import save_file
from scipy.signal import welch
from scipy.stats import spearmanr
from torch import nn

import timbrezoo
from benchmarks.metrics.functional import f0_accuracy, f0_cents
from checkpoints.runs import read_run
from tests.signals import RATE, noise, notes_of, tone, tune
from tests.zoo.test_contract import ONE_STEP
from timbrekit.audio import Audio
from timbrekit.batches import Clips
from timbrekit.errors import UserError
from timbrekit.level import WORKING_RMS
from timbrekit.spectra import as_tensor
from zoo.vq_timbre.adapted import AdaptedVQTimbre
from zoo.vq_timbre.module import VQTimbre
from zoo.vq_timbre.network import WINDOW, dulled, shape_noise
from zoo.vq_timbre.perceptual import DeepFeatures

TARGETS = pytest.mark.parametrize("target", ["violin", "cello", "trumpet", "saxophone"])
TINY = {"channels": [2] * 7, "codes": 8, "code_size": 4, "width": 8, "depth": 1}


@cache
def shipped(target):
    return timbrezoo.load("vq-timbre", target)


def count(module):
    return sum(weight.numel() for weight in module.parameters())


def test_the_paper_size_has_the_parameters_worked_on_paper():
    with torch.device("meta"):
        model, ablation = VQTimbre(), VQTimbre(quantise=False)
    assert (count(model), count(model.encoder), count(model.gain_head)) == (12_107_267, 1_574_016, 524_545)
    assert count(model) - count(ablation) == 524_545 + 1024 * 128


def test_a_filter_of_ones_gives_the_noise_back_and_a_low_pass_cuts_it():
    ones, drawn = torch.ones(1, 44, 2050), 2 * torch.rand(1, 22_050, generator=torch.Generator().manual_seed(1)) - 1
    torch.testing.assert_close(shape_noise(ones, 22_050, torch.Generator().manual_seed(1)), drawn, atol=1e-5, rtol=0)
    hz, power = welch(shape_noise(ones * (torch.arange(2050) % 1025 < 512), 22_050)[0], 22_050)
    assert power[hz < 5000].mean() > 1e6 * power[hz > 6000].mean()


@pytest.mark.parametrize("front_end", ["waveform", "salience"])
def test_the_ablation_has_no_codes_and_still_follows_the_level(front_end):
    model, audio = AdaptedVQTimbre(front_end=front_end, quantise=False, **TINY).eval(), as_tensor(tone(440))[None]
    assert set(model.losses(Clips(audio, torch.zeros(1)))) == {"spectral"}
    assert not torch.allclose(model.encode(audio).vectors, model.encode(audio / 10).vectors)
    with pytest.raises(UserError, match="ablation"):
        timbrezoo.synthesize(model, {"time": [0, 1], "centroid": 1000})
    with pytest.raises(UserError, match="ablation"):
        timbrezoo.encode(model, Audio(tone(440), RATE))


@pytest.mark.parametrize("gain", [1, 12])
def test_the_ablation_needs_its_gain_to_play_a_partial_at_the_working_level(gain):
    """Noise of power 1/3 through k of 1,024 bins at ln 2 has an RMS of at most ln 2 * sqrt(k / 3,072)."""
    model = VQTimbre(quantise=False, ablation_gain=gain, **TINY).eval()
    nn.init.zeros_(model.decoder.head.weight)
    model.decoder.head.bias.data = torch.where((torch.arange(2050) % 1025 - 41).abs() <= 1, 30.0, -30.0)
    with torch.no_grad():
        rms = model.transfer(torch.zeros(10 * 22_050)).square().mean().sqrt().item()
    assert 0.8 < rms / (gain * np.log(2) * np.sqrt(3 / 3072)) <= 1
    assert (rms > WORKING_RMS) == (gain == 12)


def test_the_ablations_gain_leaves_the_quantised_model_alone():
    models = [VQTimbre(ablation_gain=gain, **TINY).eval() for gain in (1, 12)]
    models[1].load_state_dict(models[0].state_dict())
    assert torch.equal(*(model.play_codes(torch.arange(8)[None], 7 * 512) for model in models))


class Published(nn.Module):
    """The perceptual network at its published widths, layer by layer, with a head that the distance does not use."""

    def __init__(self):
        super().__init__()
        widths = [1] + [16] * 4 + [32] * 5 + [64] * 5
        self.convs = nn.ModuleList(
            nn.Sequential(nn.Conv1d(a, b, 3, 1 if i == 13 else 2, 1), nn.BatchNorm1d(b, momentum=1), nn.LeakyReLU())
            for i, (a, b) in enumerate(zip(widths, widths[1:], strict=False))  # noqa: RUF007
        )
        self.chan_w = nn.ParameterList(torch.randn(width) for width in widths[1:])
        assert count(self) == 73_648
        self.a_head = nn.Sequential(nn.Linear(1, 8), nn.BatchNorm1d(8))

    def forward(self, a, b):
        total, a, b = 0, a[:, None], b[:, None]
        for layer, weights in zip(self.convs, self.chan_w, strict=True):
            a, b = layer(a), layer(b)
            total += (weights[:, None] * (a - b)).abs().mean()
        return total


@pytest.fixture
def published():
    torch.manual_seed(0)
    network = Published()
    network(*torch.randn(2, 4, 20_000))  # gives the batch norms running statistics
    return network.eval()


def test_the_deep_feature_distance_is_that_of_the_network_in_either_kind_of_file(published, tmp_path):
    torch.save({"epoch": 3, "state": published.state_dict()}, tmp_path / "a.pth")
    save_file(published.state_dict(), tmp_path / "b.safetensors")
    first, second = as_tensor(noise())[None], as_tensor(tone(440))[None]
    for path in tmp_path.iterdir():
        torch.testing.assert_close(
            DeepFeatures(path).distance(first, second), published(first, second), rtol=1e-4, atol=0
        )
        assert DeepFeatures(path).distance(first, first) == 0


def test_the_perceptual_loss_trains_and_the_weights_run_without_its_file(published, tmp_path):
    torch.save(published.state_dict(), file := tmp_path / "jnd.pth")
    options = {**ONE_STEP, "data.instruments": "oboe", "trainer.default_root_dir": tmp_path}
    plain, run = (timbrezoo.fit("vq-timbre/small", options | more) for more in ({}, {"model.perceptual_file": file}))
    heads = [read_run(one)["state_dict"]["decoder.head.weight"] for one in (plain, run)]
    assert not torch.equal(*heads)
    file.unlink()
    assert timbrezoo.export(run, tmp_path / "w.safetensors").arguments["perceptual_file"] == str(file)
    assert timbrezoo.transfer("vq-timbre", Audio(tone(440), RATE), checkpoint=tmp_path / "w.safetensors").samples.any()


def test_a_bad_perceptual_file_is_named(published, tmp_path):
    torch.save({key: value for key, value in published.state_dict().items() if ".13" not in key}, tmp_path / "few")
    (tmp_path / "cut").write_bytes((tmp_path / "few").read_bytes()[:1000])
    for name, cause in {"few": "14 convolutions", "cut": "cut short", "none": "no file"}.items():
        with pytest.raises(UserError, match=cause):
            DeepFeatures(tmp_path / name)


@pytest.mark.slow
def test_the_singing_config_trains_on_vocalset(twin, tmp_path):
    options = {**ONE_STEP, "data.corpus": f"vocalset:{twin('vocalset')}", "trainer.default_root_dir": tmp_path}
    assert read_run(timbrezoo.fit("vq-timbre/singing", options))["TimbreData"]["instruments"] == ["voice"]


@TARGETS
def test_shipped_weights_carry_a_noisy_tune_and_keep_the_rest(target):
    melody = [60, 62, 65, 69]
    content = np.r_[tune(melody, rolloff=2) + 0.2 * noise(1.6), np.zeros(RATE, np.float32)]
    output = timbrezoo.transfer(shipped(target), Audio(content, RATE)).samples
    assert f0_accuracy(output, notes_of(melody)) > 0.85
    assert output[-RATE // 2 :].std() < 1e-3 * output.std()


def test_loudness_goes_to_the_gain_and_stays_out_of_the_codes():
    audio = as_tensor(tune([60, 65, 69], rate=22_050))[None]
    loud, soft = (shipped("violin").encode(gain * audio) for gain in (1, 1 / 16))
    assert (loud.codes.indices == soft.codes.indices).float().mean() > 0.95
    torch.testing.assert_close(loud.gains, 16 * soft.gains, rtol=1e-2, atol=0)


@pytest.mark.parametrize("octave", [-2, -1, 1, 2])
def test_a_moved_octave_is_synthesised_as_that_note_would_be(octave):
    melody = [57, 62, 65, 69]
    given = Audio(tune([pitch - 12 * octave for pitch in melody]), RATE)
    assert f0_accuracy(timbrezoo.transfer(shipped("violin"), given, octave=octave).samples, notes_of(melody)) > 0.75


def test_a_tune_below_the_violin_moves_up():
    moved = timbrezoo.transfer(shipped("violin"), Audio(tone(147, rolloff=1), RATE)).samples
    assert f0_cents(moved, notes_of([62], 1)) < 40


@TARGETS
@pytest.mark.parametrize(("quality", "least"), [("centroid", 0.9), ("bandwidth", 0.85)])
def test_the_sound_follows_a_rising_curve(target, quality, least):
    sound = timbrezoo.synthesize(shipped(target), {"time": [0, 6], quality: shipped(target).reach(quality)})
    measured = getattr(librosa.feature, f"spectral_{quality}")(y=sound.samples, sr=sound.sample_rate)[0]
    assert spearmanr(np.arange(len(measured)), measured).statistic >= least


def test_a_real_voice_drives_it(real_data):
    singing = timbrezoo.read_audio(real_data / "phrases" / "voice" / "singing-female.wav")
    output = timbrezoo.transfer(shipped("violin"), singing).at(RATE)
    assert f0_accuracy(output, singing.at(RATE), any_octave=True) > 0.7


def test_dulling_keeps_the_fundamental_and_lowers_the_second_harmonic_by_9_to_36_db():
    torch.manual_seed(0)
    bin_of_pitch = 30
    frames = as_tensor(tone(bin_of_pitch * 22_050 / WINDOW, 1.0, 22_050, rolloff=1))[:WINDOW].expand(16, 1, -1)
    gains = 20 * (torch.fft.rfft(dulled(frames, 1.0)).abs() / torch.fft.rfft(frames).abs()).log10()[:, 0]
    assert gains[:, bin_of_pitch].abs().max() < 0.01
    second = gains[:, 2 * bin_of_pitch]  # 12 to 48 dB an octave, over the 0.74 octaves from 1.2 to 2 times the pitch
    assert -36.5 < second.min() < -20 < second.max() < -8.5
    torch.testing.assert_close(dulled(frames, 0.0), frames)
