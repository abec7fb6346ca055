from pathlib import Path

import numpy as np
import pytest
import torch

import timbrezoo
from checkpoints.runs import read_run
from tests.processes import SMALL_RUN, TIMBREZOO, Witness, Wreck, callback, finish, flags
from tests.signals import RATE, tone
from timbrekit.audio import Audio
from timbrekit.batches import Clips
from timbrekit.spectra import as_tensor
from zoo.timbretron.wavenet.module import WaveNet
from zoo.timbretron.wavenet.network import Network, add_convolution, audio_of, levels_of
from zoo.timbretron.wavenet.sampling import BLOCK, CompiledSampler, Sampler, sampler_for

SAMPLERS = pytest.mark.parametrize("kind", [Sampler, CompiledSampler])
TINY = {"width": 6, "layers": 3, "cycle": 2}
RUN = {
    **SMALL_RUN,
    **{f"model.{key}": value for key, value in TINY.items()},
    "data.instruments": "oboe",
    "trainer.max_steps": 3,
}


@pytest.fixture(autouse=True)
def _seeded_in_a_folder(tmp_path, monkeypatch):
    torch.manual_seed(0)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)


def test_the_paper_size_has_the_parameters_and_receptive_field_worked_out_on_paper():
    with torch.device("meta"):
        network = Network(336, 256, 40, 10)
    assert (sum(one.numel() for one in network.parameters()), network.receptive_field) == (28_026_368, 8187)


def test_mu_law_is_the_formula():
    audio = torch.tensor([-2, -1, 0.01, 0.5, 1])
    assert levels_of(audio).tolist() == [0, 0, 157, 239, 255]  # 127.5 * (1 + ln(1 + 255 x) / ln 256), rounded
    torch.testing.assert_close(audio_of(levels_of(audio))[1:], audio[1:], rtol=0.03, atol=0)


def test_a_sample_reaches_the_predictions_of_its_receptive_field_and_no_others():
    network, levels = Network(5, 16, 3, 3), torch.full((2, 40), 128)
    levels[1, 10] = 255
    logits = network(levels, torch.zeros(2, 1, 5), torch.zeros(40, dtype=torch.long))
    assert ((logits[0] - logits[1]).abs().amax(1) > 1e-7).nonzero()[[0, -1], 0].tolist() == [11, 10 + 17]


@pytest.mark.parametrize("dilation", [1, 3, 8, 32])  # the last two reach past the start of the clip
def test_the_dilated_convolution_and_its_gradients_are_those_of_torch(dilation):
    added, maps, weight = given = [torch.randn(size, requires_grad=True) for size in [(12, 2, 5), (12, 2, 4), (5, 12)]]
    padded, kernel = torch.nn.functional.pad(maps.permute(1, 2, 0), (2 * dilation, 0)), weight.view(5, 3, 4).mT
    theirs = added + torch.conv1d(padded, kernel, dilation=dilation).permute(2, 0, 1)
    ours, upstream = add_convolution(added.clone(), maps, weight, dilation), torch.randn(12, 2, 5)
    torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(*(torch.autograd.grad(one, given, upstream) for one in (ours, theirs)))


@SAMPLERS
def test_cached_sampling_gives_the_logits_of_the_full_pass_and_draws_from_them(kind):
    network, frames, frame_of = Network(5, 6, 5, 3), torch.randn(2, 4, 5), torch.arange(60) // 16
    sampler, probabilities, logits = kind(network), torch.rand(4, 60), torch.empty(4, 60, 256)
    streams = sampler.start(4)
    parts = [sampler.draw(streams, frames, frame_of[at], probabilities[:, at], logits[:, at]) for at in np.s_[:23, 23:]]
    levels = torch.cat(parts, dim=1)
    torch.testing.assert_close(logits, network(levels, frames.repeat_interleave(2, 0), frame_of), atol=1e-5, rtol=0)
    above = logits.softmax(-1).cumsum(-1).gather(2, levels[..., None])[..., 0] - probabilities
    assert (above > -1e-5).all() and (above < logits.softmax(-1).gather(2, levels[..., None])[..., 0] + 1e-5).all()


@SAMPLERS
def test_a_selected_stream_goes_on_as_its_original_would(kind):
    sampler, frames, frame_of = kind(Network(5, 6, 3, 3)), torch.randn(1, 1, 5), torch.zeros(9, dtype=torch.long)
    sampler.draw(streams := sampler.start(3), frames, frame_of, torch.rand(3, 9))
    copies, probabilities, logits = (
        streams.select(torch.tensor([2, 2, 0])),
        torch.rand(9).expand(3, 9),
        torch.empty(2, 3, 9, 256),
    )
    for some, into in zip((copies, streams), logits, strict=True):
        sampler.draw(some, frames, frame_of, probabilities, into)
    torch.testing.assert_close(logits[0], logits[1, [2, 2, 0]])


def test_the_torch_sampler_leaves_nothing_on_the_cpu():
    sampler = Sampler(Network(5, 6, 2, 2).to("meta"))
    frames, probabilities = torch.empty(1, 1, 5, device="meta"), torch.empty(2, 3, device="meta")
    assert sampler.draw(sampler.start(2), frames, torch.zeros(3, dtype=torch.long), probabilities).is_meta


@pytest.mark.parametrize("reverse", [False, True])
def test_training_and_generation_give_each_sample_the_same_frame(reverse, monkeypatch):
    model, seen = WaveNet(**TINY, reverse=reverse, crop=700).eval(), []
    audio = as_tensor(tone(440, 0.2) * np.linspace(0, 1, 3200))[None]
    model.averaged.register_forward_pre_hook(lambda _, given: seen.append(given[1][0, given[2]]))
    model.losses(Clips(audio, torch.zeros(1)))
    draw = Sampler.draw
    monkeypatch.setattr(Sampler, "draw", lambda *given: seen.append(given[2][0, given[3]]) or draw(*given))
    model.vocode(model.front_end(audio), 3200)
    in_training, in_generation = (one.flip(0) if reverse else one for one in (seen[0], torch.cat(seen[1:])))
    expected = model.front_end(audio)[0].T[[int(sample / 256 + 0.5) for sample in range(1250, 1950)]]
    assert torch.equal(in_training, expected) and torch.equal(in_generation[1250:1950], expected)


@pytest.mark.parametrize("reverse", [False, True])
def test_search_finds_the_one_beam_that_made_the_spectrogram(reverse):
    """Without conditioning the random draws decide the audio, and the first beam draws as plain sampling does."""
    model = WaveNet(**TINY, transform="stft", reverse=reverse)
    torch.nn.init.zeros_(model.averaged.module.conditioner.weight)
    plain = model.vocode(torch.zeros(1, 337, BLOCK // 256), BLOCK - 1, seed=3)
    wanted = torch.cat([model.front_end(plain), model.front_end(model.vocode(torch.zeros(1, 337, 8), BLOCK - 1))])
    found = model.vocode(wanted, BLOCK - 1, beams=4, seed=3)
    assert torch.equal(found[0], plain[0]) and torch.equal(found[1:], model.vocode(wanted[1:], BLOCK - 1, 4, 3))


@pytest.mark.parametrize("reverse", [False, True])
def test_more_beams_come_nearer_to_a_spectrogram_that_changes_from_block_to_block(reverse):
    model = WaveNet(**TINY, transform="stft", reverse=reverse)
    wanted = model.front_end(model.vocode(torch.zeros(1, 337, 25), 3 * BLOCK, seed=9))
    one, many = (
        (model.front_end(model.vocode(wanted, 3 * BLOCK, beams)) - wanted).square().mean() for beams in (1, 12)
    )
    assert many < one


def test_the_average_follows_the_weights_and_a_resumed_run_is_a_whole_one():
    with pytest.raises(SystemExit):
        timbrezoo.fit("wavenet/small", RUN | {"run": "run"} | callback(Wreck, step=2, how="SIGUSR1"))
    before = read_run(Path("run/checkpoints/last.ckpt"))["state_dict"]
    resumed, whole = (
        read_run(timbrezoo.fit("wavenet/small", RUN | {"run": run}))["state_dict"] for run in ("run", "new")
    )
    torch.testing.assert_close(resumed, whole, rtol=0, atol=0)
    moved = (state["averaged.module.last.bias"].double() for state in (whole, before))
    wanted = 0.01 * (whole["network.last.bias"].double() - before["averaged.module.last.bias"])
    torch.testing.assert_close(torch.sub(*moved), wanted, rtol=0, atol=1e-7)
    assert wanted.abs().max() > 1e-6


@pytest.mark.parametrize("config", ["small", pytest.param("paper", marks=pytest.mark.slow)])
def test_a_run_exports_a_vocoder_for_shift_and_stretch(config):
    options = {**SMALL_RUN, "data.instruments": "oboe", "trainer.max_steps": 1, "trainer.limit_val_batches": 0}
    timbrezoo.export(timbrezoo.fit(f"wavenet/{config}", options), "w.safetensors")
    sound = Audio(tone(440, 0.01), RATE)
    assert len(timbrezoo.stretch(sound, 1.5, "w.safetensors", beams=2).samples) == 240
    assert timbrezoo.shift(sound, 3, "w.safetensors").samples.std() == pytest.approx(sound.samples.std(), rel=1e-3)


@pytest.mark.slow
def test_two_ranks_end_with_one_average_and_one_mean():
    options = RUN | {"trainer.devices": 2, "run": "run", "trainer.precision": "bf16-mixed"} | callback(Witness)
    finish([*TIMBREZOO, "fit", "--config=wavenet/small", *flags(options)])
    first, second = (torch.load(f"run/rank{rank}.pt")[1] for rank in range(2))
    torch.testing.assert_close(first, second, rtol=0, atol=0)
    assert first["moments.sums"][0] == 6


@pytest.mark.parametrize(("width", "streams", "kind"), [(48, 8, CompiledSampler), (256, 8, Sampler)])
def test_on_a_gpu_only_a_large_network_leaves_the_compiled_sampler(width, streams, kind, monkeypatch):
    monkeypatch.setattr(CompiledSampler, "__init__", Sampler.__init__)  # the meta device has no weights to copy
    network = Network(5, width, 1, 1)
    assert type(sampler_for(network, streams)) is CompiledSampler
    assert type(sampler_for(network.to("meta"), streams)) is kind
