from dataclasses import replace
from functools import cache
from pathlib import Path

import librosa
import numpy as np
import pytest
import torch
from scipy.signal import get_window, welch

import timbrezoo
from benchmarks.metrics.functional import f0_accuracy
from checkpoints.runs import read_run
from tests.processes import SMALL_RUN, TIMBREZOO, Wreck, callback, finish, flags
from tests.signals import RATE, decibels, notes_of, tone, tune
from tests.zoo.test_contract import ONE_STEP
from timbrekit.audio import Audio
from timbrekit.batches import Clips
from timbrekit.errors import UserError
from timbrekit.pitch.conditioning import loudness_of
from timbrekit.spectra import as_tensor
from zoo.timbre_painting.adapted import AdaptedTimbrePainting
from zoo.timbre_painting.module import Place, TimbrePainting
from zoo.timbre_painting.network import Generator, _Layer, _Stretch, crepe_distance
from zoo.timbre_painting.signals import from_audio, from_curve, moments_of, voiced_frames

TARGETS = pytest.mark.parametrize("target", ["violin", "cello", "trumpet", "saxophone"])
TINY = {"width": 4, "conditioning": 2, "layers": 2, "critic_width": 2, "critic_layers": 2, "crepe": "tiny"}
STAGES = {
    **SMALL_RUN,
    **{f"model.{key}": value for key, value in TINY.items()},
    "model.steps": [3, 3, 3, 3],
    "model.adversarial_from": 0.3,
    "model.optimizer": "adam",
    "data.instruments": "oboe",
    "data.steps_per_epoch": 100,
    "trainer.log_every_n_steps": 1,
}


@cache
def shipped(target):
    return timbrezoo.load("timbre-painting", target)


def part(state, name, scale):
    return [value for key, value in state.items() if f"{name}.{scale}." in key]


def same(first, second):
    return all(torch.equal(*pair) for pair in zip(first, second, strict=True))


def test_the_paper_size_has_the_published_parameters_and_receptive_field():
    model = TimbrePainting().double()
    generator = model.painter.generators[0]
    sizes = [sum(one.numel() for one in network.parameters()) for network in (generator, model.critics[0])]
    assert sizes == [1_320_670, 99_842]
    assert 1 + sum(2 * layer.dilated.dilation[0] for layer in generator.layers) == 6139


@pytest.mark.parametrize("factor", [2, 4])
def test_stretching_is_repeating_and_then_filtering(factor):
    stretch, maps = _Stretch(factor), torch.randn(1, 1, 9)
    stretch.smoother.weight = torch.randn(1, 1, 2 * factor + 1)
    wanted = np.correlate(np.repeat(maps[0, 0].numpy(), factor), stretch.smoother.weight.detach().numpy()[0, 0], "same")
    np.testing.assert_allclose(stretch(maps).detach()[0, 0], wanted, atol=1e-5)


def test_the_schedule_is_the_papers():
    places = [Place.after(batches, [120_000] * 4) for batches in (59_999, 60_000, 120_000, 479_999, 500_000)]
    rates = [(place.scale, place.rate_factor("halve")) for place in places]
    assert rates == [(0, 1), (0, 0.5), (1, 1), (3, 0.5), (3, 0.5)]


@pytest.mark.parametrize("scale", range(4))
def test_the_perceptual_loss_gives_a_gradient_at_every_scale_and_to_that_scale_alone(scale):
    torch.manual_seed(0)
    model, audio = TimbrePainting(**TINY), as_tensor(tone(220, 0.2, rolloff=1))[None]
    loudness = loudness_of(audio, model.needs)
    model.reached.fill_(scale)
    model.losses(Clips(audio, torch.zeros(1), torch.full_like(loudness, 220), loudness))["perceptual"].backward()
    gradients = [generator.first.parametrizations.weight.original0.grad for generator in model.painter.generators]
    assert gradients.pop(scale).abs().sum() > 0 and gradients == [None] * 3


def test_the_voicing_mask_passes_over_a_brief_doubt_and_follows_a_long_one():
    confidence = np.repeat([0.9, 0.1, 0.9, 0.1], [30, 2, 30, 30])
    assert voiced_frames(confidence).tolist() == [True] * 62 + [False] * 30


def test_the_voicing_mask_is_librosas_viterbi_path():
    rng = np.random.default_rng(0)
    confidence = np.repeat(rng.random(200), rng.integers(1, 12, 200))
    likelihoods = np.exp(-0.5 * ((confidence - np.arange(2)[:, None]) / 0.5) ** 2)
    expected = librosa.sequence.viterbi(likelihoods, librosa.sequence.transition_loop(2, 0.99))
    assert np.diff(expected).any() and voiced_frames(confidence).tolist() == (expected == 1).tolist()


def test_a_chunk_is_conditioned_as_it_would_be_within_the_whole():
    audio = as_tensor(np.r_[tone(220, 1.024, rolloff=1), 0.05 * tone(220, 1.024, rolloff=1)])[None]
    whole, chunk = from_audio(audio, False), from_audio(audio[:, 16_384:], False, moments_of(audio, False))
    for all_of_it, half in zip(whole, chunk, strict=True):
        assert abs(half.median() - all_of_it[:, half.shape[1] :].median()) < 0.02 and half.median() < -0.5


def test_uncentred_loudness_is_that_of_librosas_uncentred_frames():
    sound = np.r_[np.zeros(4096), np.random.default_rng(0).normal(0, 0.1, 4096)].astype(np.float32)
    spectra = np.abs(librosa.stft(np.r_[sound, np.zeros(2048 - 32)], n_fft=2048, hop_length=32, center=False))
    weighting = librosa.A_weighting(librosa.fft_frequencies(sr=RATE).clip(1e-3))[:, None]
    wanted = (20 * np.log10(spectra.clip(1e-20)) + weighting - 20.7).clip(-120).mean(0)
    curves = from_audio(as_tensor(sound)[None], False, centred=False)
    np.testing.assert_allclose(curves[-1][0], (wanted - wanted.mean()) / wanted.std(), atol=0.01)
    assert [curve.shape[1] for curve in curves] == [32, 64, 128, 256]


def test_an_uncentred_curve_is_half_a_window_ahead():
    ramp = torch.arange(257.0)[None] * 32 / 1000 - 22  # a dB every 1,000 samples, scaled by 1 / 16
    assert [16_000 * curve[0, 0] for curve in from_curve(ramp, 32, 8192, False, False)] == pytest.approx(
        [1024] * 4, 1e-3
    )


def test_uncentred_statistics_in_pieces_are_those_of_the_whole():
    audio = torch.randn(1, 140_000, generator=torch.Generator().manual_seed(0)) * torch.linspace(0.1, 0.2, 140_000)
    pieced = from_audio(audio, False, moments_of(audio, False, False), False)
    torch.testing.assert_close(pieced, from_audio(audio, False, None, False), atol=0.01, rtol=0.001)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)


def test_one_fit_trains_each_scale_from_the_one_below_and_then_leaves_it(folder):
    def after(steps, **options):
        return read_run(timbrezoo.fit("timbre-painting/small", STAGES | {"trainer.max_steps": steps} | options))

    third, whole, still = after(3), after(-1), after(4, **{"model.learning_rate": 0.0, "model.critic_rate": 0.0})
    assert (whole["global_step"], whole["timbrezoo"]["steps"], whole["state_dict"]["reached"]) == (12, 12, 3)
    for name in ("generators", "critics"):
        assert same(part(third["state_dict"], name, 0), part(whole["state_dict"], name, 0))
        assert same(part(still["state_dict"], name, 0), part(still["state_dict"], name, 1))
        assert not same(part(whole["state_dict"], name, 2), part(whole["state_dict"], name, 3))
    steps = [{int(one["step"]) for one in optimizer["state"].values()} for optimizer in whole["optimizer_states"]]
    assert steps == [{3}, {2}]  # each scale's Adam starts afresh, and the discriminator's joins later


@pytest.mark.parametrize("step", [3, 5, 10])  # at the end of a scale, and inside two
def test_a_run_resumes_inside_any_scale_to_the_same_weights(step, folder):
    with pytest.raises(SystemExit):
        timbrezoo.fit("timbre-painting/small", STAGES | {"run": "run"} | callback(Wreck, step=step, how="SIGUSR1"))
    assert read_run(Path("run/checkpoints/last.ckpt"))["global_step"] == step
    resumed, whole = (timbrezoo.fit("timbre-painting/small", STAGES | {"run": run}) for run in ("run", "whole"))
    torch.testing.assert_close(read_run(resumed)["state_dict"], read_run(whole)["state_dict"], rtol=0, atol=0)


@pytest.mark.slow
def test_two_ranks_resume_inside_a_scale_to_the_same_weights(folder):
    command = [*TIMBREZOO, "fit", "--config=timbre-painting/small", *flags(STAGES | {"trainer.devices": 2})]
    finish([*command, "--run=whole"])
    finish([*command, "--run=run", *flags(callback(Wreck, step=5, how="SIGUSR1", rank=1))], code=None)
    assert read_run(Path("run/checkpoints/last.ckpt"))["global_step"] == 5
    finish([*command, "--run=run"])
    resumed, whole = (read_run(Path(run, "checkpoints/last.ckpt"))["state_dict"] for run in ("run", "whole"))
    torch.testing.assert_close(resumed, whole, rtol=0, atol=0)
    assert whole["reached"] == 3


@pytest.mark.slow
def test_the_paper_config_takes_a_step_at_each_scale(folder):
    options = {**ONE_STEP, "data.instruments": "oboe", "data.cleaning.least_confidence": 0, "trainer.max_steps": -1}
    run = timbrezoo.fit("timbre-painting/paper", options | {"model.steps": [1] * 4, "model.adversarial_from": 0.0})
    state = timbrezoo.export(run, "w.safetensors") and read_run(run)["state_dict"]
    for name in ("generators", "critics"):
        assert not any(same(part(state, name, scale), part(state, name, scale + 1)) for scale in range(3))
    assert timbrezoo.transfer("timbre-painting", Audio(tone(440, 0.3), RATE), checkpoint="w.safetensors").samples.any()


def test_a_scale_that_was_never_trained_is_refused():
    with pytest.raises(UserError, match="up to 2000 Hz only"):
        timbrezoo.transfer(TimbrePainting(**TINY).eval(), Audio(tone(440), RATE), scale=4000)


def test_a_new_target_starts_from_a_shipped_one(folder, caplog):
    options = {**ONE_STEP, "data.instruments": "oboe", "start_from": "violin"}
    state = read_run(run := timbrezoo.fit("timbre-painting/small", options))["state_dict"]
    assert same(part(state, "generators", 3), part(shipped("violin").state_dict(), "generators", 3))
    assert "ends before its last scale" in caplog.text
    assert timbrezoo.export(run, "w.safetensors").recipe["started_from"]["data"]["instruments"] == ["violin"]
    with pytest.raises(UserError, match="another size"):
        timbrezoo.fit("timbre-painting/small", options | {"model.width": 4})


@TARGETS
def test_shipped_weights_carry_the_tune_and_keep_the_rest(target, request):
    melody = [60, 62, 65, 69]
    output = timbrezoo.transfer(shipped(target), Audio(np.r_[tune(melody, rolloff=2), np.zeros(RATE)], RATE)).samples
    assert output[-RATE // 2 :].std() < 1e-3 * output.std()
    assert f0_accuracy(output, notes_of(melody), any_octave=True) > 0.9
    request.applymarker(pytest.mark.xfail(target == "cello", reason="its A4 aliases: see the page", strict=True))
    assert f0_accuracy(output, notes_of(melody)) > 0.9


@pytest.mark.parametrize("scale", [2000, 4000, 8000])
def test_each_scale_carries_the_tune_in_its_own_band(scale, caplog):
    output = timbrezoo.transfer(shipped("trumpet"), Audio(tune([60, 64]), RATE), scale=scale).samples
    hz, power = welch(output, RATE, nperseg=1024)
    assert power[hz > scale / 4].sum() > 1e3 * power[hz > scale / 2].sum() and not caplog.text
    assert f0_accuracy(output, notes_of([60, 64])) > 0.9


def test_a_note_too_high_for_its_scale_is_warned_of(caplog):
    timbrezoo.transfer(shipped("violin"), Audio(tone(1200, 0.3), RATE), scale=2000)
    assert "octave lower" in caplog.text


def test_each_input_gets_one_warning_of_lost_notes_however_many_chunks_it_has(caplog):
    model = AdaptedTimbrePainting(**TINY, crepe_hop=1600)
    model.card = replace(model.card, chunk_seconds=2.0)
    for _ in range(2):
        timbrezoo.transfer(model, Audio(tone(1200, 5, rolloff=2), RATE), octave=0)
    assert caplog.text.count("notes from 1000 Hz up are lost") == 2


def purity_and_level(sound, hz):
    """For each quarter second, in dB: the ratio of the power near the harmonics to the rest, and the total power."""
    frames = np.lib.stride_tricks.sliding_window_view(sound, RATE // 4)[:: RATE // 8]
    power = np.abs(np.fft.rfft(frames * get_window("blackmanharris", RATE // 4))) ** 2
    near = np.abs((4 * np.arange(power.shape[1]) / hz + 0.5) % 1 - 0.5) < 0.1
    return decibels(power[:, near].sum(1) / power[:, ~near].sum(1)) / 2, decibels(power.sum(1)) / 2


@pytest.mark.parametrize("seconds", [22, pytest.param(125, marks=pytest.mark.slow)])
def test_a_held_note_stays_as_pure_and_as_loud_across_every_join(seconds):
    output = timbrezoo.transfer(shipped("trumpet"), Audio(tone(392, seconds, rolloff=2), RATE)).samples
    purity, level = purity_and_level(output[RATE // 4 : -RATE // 4], 392)
    assert purity[:6].mean() > 20 and abs(purity[-6:].mean() - purity[:6].mean()) < 1
    assert purity.min() > purity[:6].mean() - 2 and np.ptp(level) < 0.5


@pytest.mark.slow
@TARGETS
def test_real_singing_keeps_its_tune_on_each_instrument(target, real_data):
    accuracies = []
    for path in (real_data / "phrases" / "voice").iterdir():
        singing = timbrezoo.read_audio(path)
        output = timbrezoo.transfer(shipped(target), singing).at(RATE)
        accuracies.append(f0_accuracy(output, singing.at(RATE), any_octave=True))
    # On one clip the two trackers differ in a fifth of the frames.
    assert np.mean(accuracies) > 0.9 and min(accuracies) > 0.75


def test_a_generator_synthesises_in_pieces_what_it_would_train_on_whole():
    generator, given = Generator(2, 1, 4, 4, 6, 3), (torch.randn(2, 2, 9600), torch.randn(2, 1, 300))
    whole = generator(*given).detach()
    with torch.no_grad():
        torch.testing.assert_close(generator(*given), whole, atol=1e-4, rtol=1e-4)


def test_a_layers_one_product_is_torchs_two_convolutions():
    layer, maps, conditioning = _Layer(4, 3, 2), torch.randn(2, 4, 50), torch.randn(2, 3, 50)
    signal, gate = (layer.dilated(maps) + layer.conditioned(conditioning)).chunk(2, dim=1)
    torch.testing.assert_close(layer(maps, conditioning)[1], layer.skip(signal.tanh() * gate.sigmoid()))


def test_random_frames_estimate_the_perceptual_loss_without_bias():
    torch.manual_seed(0)
    first, second = (as_tensor(tune(notes, each=0.1))[None] for notes in ([60, 64, 67], [60, 65, 67]))
    estimates = torch.stack([crepe_distance(first, second, 160, drawn=8) for _ in range(30)])
    assert estimates.std() > 0
    assert estimates.mean().item() == pytest.approx(crepe_distance(first, second, 160).item(), rel=0.12)
