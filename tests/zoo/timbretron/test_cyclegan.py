import math

import numpy as np
import pytest
import torch
import yaml

import timbrezoo
from checkpoints.runs import read_run
from tests.processes import SMALL_RUN
from tests.signals import tone
from timbrekit.batches import Domains
from timbrekit.spectra import as_tensor
from zoo.registry import configs_of
from zoo.timbretron.adapted import AdaptedTimbreTron, overtone_matrix
from zoo.timbretron.card import CARD
from zoo.timbretron.module import TARGET, TimbreTron
from zoo.timbretron.network import _InstanceNorm, _Last, gradient_penalty, held_then_falling, logistic_loss, warming
from zoo.timbretron.spectrogram import FrontEnd, Moments, at_random_peaks

TINY = {"width": 2, "blocks": 1, "critic_width": 2, "frames": 16}
RUN = {**SMALL_RUN, "data.instruments": "oboe", "data.source_instruments": "horn", "trainer.limit_val_batches": 0}


@pytest.fixture(autouse=True)
def _seeded_in_a_folder(tmp_path, monkeypatch):
    torch.manual_seed(0)
    monkeypatch.chdir(tmp_path)


def size(network):
    return sum(one.numel() for one in network.parameters())


def test_the_paper_sizes_are_those_worked_out_on_paper():
    with torch.device("meta"):
        paper, patches = TimbreTron(), TimbreTron(critic="patch")
    assert [size(part[0]) for part in (paper.generators, paper.critics, patches.critics)] == [
        11_365_633,
        6_985_153,
        2_762_689,
    ]


def test_the_penalty_of_a_linear_critic_is_its_slopes_distance_from_one_squared():
    weights = torch.tensor([[3.0, 0], [0, 4]], requires_grad=True)
    penalty = gradient_penalty(lambda x: (x * weights).sum((1, 2))[:, None], torch.randn(5, 2, 2), torch.randn(5, 2, 2))
    penalty.backward()
    assert penalty.item() == pytest.approx(16) and weights.grad[1, 1].item() == pytest.approx(2 * 4 * 4 / 5)


def test_the_loss_of_odds_of_three_to_one():
    scores = torch.tensor([math.log(3)])
    assert [logistic_loss(scores, real).item() for real in (True, False)] == pytest.approx(
        [math.log(4 / 3), math.log(4)]
    )


def test_the_papers_schedules():
    assert [1e-4 * warming(step, 2500) for step in (0, 1250, 2500, 9999)] == pytest.approx([1e-6, 1e-5, 1e-4, 1e-4])
    factors = [held_then_falling(step, 100_000, 1_500_000) for step in (0, 100_000, 800_000, 1_500_000, 2_000_000)]
    assert factors == [1, 1, 0.5, 0, 0]


def test_a_domain_is_scaled_to_a_third_of_a_deviation_and_back():
    moments, values = Moments(), 5 + 2 * torch.randn(10_000)
    moments.observe(values)
    assert [float(one) for one in torch.std_mean(moments.scaled(values))] == pytest.approx([1 / 3, 0], abs=1e-3)
    torch.testing.assert_close(moments.unscaled(moments.scaled(values)), values)


@pytest.mark.parametrize(("spread", "ceiling"), [({"spread": 3}, 1), ({}, 3)])
def test_the_spread_sets_the_loudest_partial_that_the_generator_can_output(spread, ceiling):
    model = TimbreTron(**TINY, **spread)
    model.moments[TARGET].observe(torch.tensor([-7.0, -3.0]))  # a mean of -5 and a deviation of 2
    torch.nn.init.constant_(model.generators[TARGET].last.bias, 50)
    assert model.translate(torch.randn(1, 336, 32), TARGET).max().item() == pytest.approx(ceiling)


@pytest.mark.parametrize("optimizer", ["adam", "muon"])
def test_only_the_generators_last_layers_learn_at_the_scaled_rate(optimizer):
    model = TimbreTron(**TINY, optimizer=optimizer, last_rate_scale=0.05)
    groups = [group for one in model.configure_optimizers() for group in one.param_groups]
    scales = {weight: group.get("rate_scale", 1) for group in groups for weight in group["params"]}
    slowed = {name: tuple(weight.shape) for name, weight in model.named_parameters() if scales[weight] != 1}
    assert list(slowed.values()) == [(1, 2, 7, 7), (1,)] * 2 and set(scales.values()) == {1, 0.05}


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        ({}, ["Adam", "Adam"]),
        ({"optimizer": "muon"}, ["Muon", "Adam"]),
    ],
    ids=str,
)
def test_the_generators_and_the_critics_each_have_their_own_optimiser(chosen, expected):
    assert [type(one).__name__ for one in TimbreTron(**TINY, **chosen).configure_optimizers()] == expected


@pytest.mark.parametrize(
    "wrong", [{"spread": 0}, {"last_rate_scale": -1}, {"last_rate_scale": 0.5, "generator": "filter"}], ids=str
)
def test_a_spread_or_a_last_rate_that_cannot_work_is_refused_by_name(wrong):
    with pytest.raises(timbrezoo.UserError, match=next(iter(wrong))):
        AdaptedTimbreTron(**TINY, **wrong)


def test_random_peaks_span_their_range_and_leave_silence():
    peaks = at_random_peaks(torch.cat([torch.zeros(1, 9), torch.randn(500, 9)]), 0.1).abs().amax(1)
    assert peaks[0] == 0 and 0.1 <= peaks[1:].min() < 0.12 and 0.98 < peaks.max() <= 1


@pytest.mark.parametrize("transform", ["cqt", "stft"])
def test_the_overtones_of_a_sine_lie_at_its_multiples(transform):
    front_end = FrontEnd(transform)
    sine = torch.sin(2 * torch.pi * 523.25 * torch.arange(16_000) / 16_000)
    overtones = (overtone_matrix(front_end.hz) @ front_end.magnitudes(sine)[:, 30]).numpy()
    for multiple in (2, 3, 4):
        near = np.abs(front_end.hz / 523.25 - multiple) < 0.4
        assert front_end.hz[near][overtones[near].argmax()] == pytest.approx(523.25 * multiple, rel=0.015)
    assert overtones[front_end.hz < 700].max() < 0.02 * overtones.max()


def test_the_filter_starts_as_nearly_a_copy():
    model = AdaptedTimbreTron(generator="filter", **TINY)
    given = model.front_end(as_tensor(tone(220))[None])
    assert (model.translate(given, TARGET).exp() - given.exp()).norm() < 0.05 * given.exp().norm()


@pytest.mark.parametrize(
    "switches",
    [
        {},
        {"critic": "patch"},
        {"upsampling": "transposed"},
        {"transform": "stft"},
        {"transform": "stft", "generator": "filter", "critic": "column"},
    ],
    ids=str,
)
def test_every_network_takes_any_length_and_gives_each_weight_a_gradient(switches):
    model = (AdaptedTimbreTron if "generator" in switches else TimbreTron)(**TINY, **switches)
    with torch.no_grad():
        for parameter in model.parameters():
            parameter.add_(0.01 * torch.randn_like(parameter))
    terms = model.losses(Domains(0.1 * torch.randn(2, 9000), 0.1 * torch.randn(2, 9000)))
    assert min(terms["cycle"], terms["identity"]) > 0
    sum(terms.values()).backward()
    assert all(one.grad.any() for name, one in model.named_parameters() if name.endswith("weight"))
    with torch.no_grad():
        assert [len(model.transfer(torch.randn(samples))) for samples in (1, 9001)] == [1, 9001]


@pytest.mark.parametrize("config", ["plain", "stft"])
def test_each_config_that_is_laid_over_the_papers_trains(config):
    options = {**RUN, **{f"model.{key}": value for key, value in TINY.items()}, "model.steps": 2}
    record = read_run(timbrezoo.fit("timbretron/paper", {"config": f"timbretron/{config}", **options}))["timbrezoo"]
    changes = yaml.safe_load(configs_of(CARD)[config].read_text())["model"]["init_args"]
    assert record["steps"] == 2 and changes.items() <= record["arguments"].items()


def test_a_resumed_run_ends_where_a_whole_one_does():
    options = {**RUN, "model.steps": 4, "model.hold": 1, "model.warm_up": 1, "data.steps_per_epoch": 2}
    whole = read_run(timbrezoo.fit("timbretron/small", {**options, "run": "whole"}))["state_dict"]
    timbrezoo.fit("timbretron/small", {**options, "run": "parts", "trainer.max_steps": 2})
    parts = read_run(timbrezoo.fit("timbretron/small", {**options, "run": "parts"}))["state_dict"]
    torch.testing.assert_close(dict(parts), dict(whole), rtol=0, atol=0)


def test_the_generators_quicker_layers_give_what_torchs_own_do():
    features, last = torch.randn(2, 5, 12, 9), _Last(5, 1, 7)
    plain = torch.nn.Conv2d(5, 1, 7, padding=3, padding_mode="reflect")
    plain.load_state_dict(last.state_dict())
    torch.testing.assert_close(last(features), plain(features))
    torch.testing.assert_close(_InstanceNorm()(features), torch.nn.InstanceNorm2d(5)(features))
