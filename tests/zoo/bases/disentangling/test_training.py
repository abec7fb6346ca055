"""The networks' sizes are those of the authors' code, which has ten instruments."""

import numpy as np
import pytest
import torch
import yaml
from lightning import Callback, Trainer

import timbrezoo
from checkpoints.runs import read_run
from checkpoints.weights import Header, write_weights
from tests.signals import tune
from tests.zoo.test_contract import ONE_STEP
from timbrekit.batches import Aligned
from timbrekit.errors import UserError
from timbrekit.instruments import ENSEMBLE
from timbrekit.spectra import as_tensor
from zoo.bases.disentangling import model as training
from zoo.bases.disentangling.network import (
    THRESHOLDS,
    AccuracyByThreshold,
    Codes,
    binary_neurons,
    class_weights,
    pooled,
    weighted_loss,
)
from zoo.bases.disentangling.published import FRONT_END
from zoo.duo_ae.adapted import AdaptedDuoAE
from zoo.duo_ae.module import DuoAE
from zoo.registry import configs_of
from zoo.unet_ae import module as unet_ae
from zoo.unet_ae.adapted import AdaptedUnetAE
from zoo.unet_ae.module import UnetAE

TEN = [*ENSEMBLE, "organ"]
SOUND = as_tensor(np.stack([tune([60, 64]), tune([50, 57], rolloff=3)]))
ROLL = torch.zeros(2, 9, 88, 1 + SOUND.shape[1] // 512)
ROLL[0, 0, 39], ROLL[1, 7, 29] = 1, 1
BATCHES = torch.utils.data.DataLoader([Aligned(SOUND, ROLL)], batch_size=None)
QUIETLY = {"accelerator": "cpu", "logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


def size(*parts):
    return sum(weight.numel() for part in parts for weight in part.parameters())


def from_paper_config(kind, **changes):
    config = yaml.safe_load(configs_of(kind.card)["paper"].read_text())
    assert 1 + round(config["data"]["seconds"] * 16_000) // 512 == 312
    return kind(**config["model"].get("init_args", {}), **changes)


def test_the_paper_configs_have_the_published_sizes():
    duo, unet = (from_paper_config(kind, instruments=TEN, editing_weight=0).network for kind in (DuoAE, UnetAE))
    assert [size(encoder) for encoder in duo.encoders] == [392_480] * 2
    assert (size(unet.encoders[0].skips), size(unet.decoder), size(duo.decoder)) == (48_496, 380_330, 936_698)
    assert (size(duo.classifiers["pitches"]), size(duo.classifiers["instruments"])) == (92_577, 55_649)
    assert (size(unet), size(duo)) == (969_532, 1_869_884)


@pytest.mark.parametrize("kind", [DuoAE, UnetAE])
@pytest.mark.parametrize(("frames", "steps"), [(312, 19), (313, 38)])
def test_the_published_shapes_at_any_length(kind, frames, steps):
    network = from_paper_config(kind).eval().network
    with torch.no_grad():
        codes = network.encode(network.input_features(torch.randn(1, (frames - 1) * 512)))
        assert codes.timbre.shape == (1, 128, 5, steps)
        logits = network.decode(Codes(codes.timbre[..., :7], codes.pitch), frames)
        assert logits.shape == (1, 9, 88, frames)
        assert network.classifiers["instruments"](codes.timbre, frames).shape == (1, 9, frames)
        assert network.editor(logits.sigmoid(), codes.timbre).shape == (1, frames, 1025)


def test_the_front_end_has_a_bin_for_each_key():
    assert FRONT_END(as_tensor(tune([69]))).abs().mean(1).argmax() == 69 - 21


@pytest.mark.parametrize("kind", [AdaptedDuoAE, AdaptedUnetAE])
@pytest.mark.parametrize("settings", [{"editing_weight": 0}, {"network": "keyed", "width": 32, "optimizer": "adam"}])
def test_the_adversarial_step_changes_the_encoders_and_nothing_else(kind, settings, monkeypatch):
    model, states, descend = kind(**settings), [], training.descend

    def watched(*arguments, **keywords):
        descend(*arguments, **keywords)
        states.append({name: value.clone() for name, value in model.state_dict().items()})

    monkeypatch.setattr(training, "descend", watched)
    Trainer(max_steps=1, limit_val_batches=0, **QUIETLY).fit(model, BATCHES)
    after_the_first, after_the_second = states
    changed = {name for name, value in after_the_first.items() if not torch.equal(value, after_the_second[name])}
    assert all(name.startswith("network.encoders.") for name in changed)
    moved = {name.split(".")[2] for name, _ in model.named_parameters() if name in changed}
    assert moved == ({"0", "1"} if kind is AdaptedDuoAE else {"1"} if "network" in settings else {"0"})


@pytest.mark.parametrize(
    ("settings", "terms"),
    [
        ({}, {"roll", "instruments", "stray_pitches", "adversarial"}),
        ({"adversarial": False}, {"roll", "instruments", "stray_pitches"}),
        ({"classifiers": False}, {"roll"}),
        ({"skips": False}, {"roll", "instruments", "stray_pitches", "adversarial"}),
    ],
)
def test_the_ablations_are_switches(settings, terms):
    model, trainer = UnetAE(editing_weight=0, **settings), Trainer(max_steps=1, limit_val_batches=0, **QUIETLY)
    trainer.fit(model, BATCHES)
    assert {key.removeprefix("train/") for key in trainer.callback_metrics} == {"loss", *terms}
    assert trainer.global_step == 1 and bool(size(model.network.encoders[0].skips)) == settings.get("skips", True)


def test_the_editors_error_reaches_the_roll_through_binary_neurons():
    logits = torch.tensor([-2.0, 0.1], requires_grad=True)
    (fired := binary_neurons(logits)).sum().backward()
    assert fired.tolist() == [0, 1] and logits.grad.tolist() == pytest.approx([0.1050, 0.2494], abs=1e-4)
    model = UnetAE()
    model.losses(Aligned(SOUND, ROLL))["editing"].backward()
    assert all(weight.grad.any() for weight in model.network.decoder.doublers.parameters())


def test_the_weights_of_the_losses_worked_on_paper():
    assert weighted_loss(torch.zeros(4), torch.tensor([1.0, 0, 0, 0]), 10) == pytest.approx(13 / 4 * np.log(2))
    assert class_weights(torch.tensor([30.0, 10, 0, 0])).tolist() == pytest.approx([(1 / 9) ** 0.3, 1, 1, 1])


def test_the_accuracy_at_each_threshold():
    probabilities, metric = 0.62 * ROLL, AccuracyByThreshold()
    probabilities[0, 0, 40] = 0.32
    metric.update(probabilities, ROLL)
    assert metric.compute().tolist() == [0.75 if at < 0.32 else 1 if at < 0.62 else 0 for at in THRESHOLDS]


def test_a_fit_chooses_the_threshold_on_validation_and_a_later_validation_leaves_it():
    class Favours(Callback):
        place = 3

        def on_validation_batch_end(self, trainer, model, *_):
            model.accuracies.total[self.place] += 100

    model, favours = AdaptedUnetAE(network="keyed", width=32), Favours()
    trainer = Trainer(max_steps=1, callbacks=favours, **QUIETLY)
    trainer.fit(model, BATCHES, BATCHES)
    favours.place = 9
    trainer.validate(model, BATCHES, verbose=False)
    assert model.state_dict()["threshold"] == 0.25


@pytest.mark.parametrize("optimizer", ["adam", "muon"])
def test_the_biases_of_the_decoder_and_the_classifiers_can_take_a_higher_rate(optimizer):
    model = UnetAE(optimizer=optimizer, learning_rate=1.0, bias_rate_scale=5, adversarial=False, editing_weight=0)
    Trainer(max_steps=1, limit_val_batches=0, **QUIETLY).fit(model, BATCHES)
    network = model.network
    layers = network.decoder.bodies[-1][-1], network.classifiers["instruments"].layers[-1]
    # Biases start at 0, and Adam's first step is as long as its rate, which the warm-up holds to a hundredth.
    assert [layer.bias.abs().max().item() for layer in layers] == pytest.approx([0.05, 0.05], rel=1e-3)
    assert network.encoders[0].blocks[0].body[1].bias.abs().max().item() == pytest.approx(0.01, rel=1e-3)


@pytest.mark.parametrize("optimizer", ["sgd", "muon"])
def test_duo_aes_timbre_encoder_can_take_a_lower_rate(optimizer):
    def first_steps(scale):
        torch.manual_seed(0)
        settings = {"learning_rate": 1.0, "adversarial": False, "editing_weight": 0}
        model = DuoAE(optimizer=optimizer, timbre_rate_scale=scale, **settings)
        weights = [encoder.blocks[1].halve.weight for encoder in model.network.encoders]
        before = [weight.detach().clone() for weight in weights]
        Trainer(max_steps=1, limit_val_batches=0, **QUIETLY).fit(model, BATCHES)
        return [weight.detach() - was for weight, was in zip(weights, before, strict=True)]

    (timbre, pitch), (slowed_timbre, same_pitch) = first_steps(1), first_steps(0.25)
    assert torch.equal(pitch, same_pitch) and timbre.norm() > 0
    assert (4 * slowed_timbre - timbre).norm() < 0.01 * timbre.norm()


def test_the_timbre_encoder_has_the_full_rate_once_its_slow_steps_are_over():
    def scales_after(steps):
        settings = {"adversarial": False, "editing_weight": 0, "bias_rate_scale": 10}
        model = DuoAE(timbre_rate_scale=0.25, timbre_rate_steps=1, **settings)
        Trainer(max_steps=steps, limit_val_batches=0, **QUIETLY).fit(model, BATCHES)
        rates = {weight: group["lr"] for group in model.optimizers().param_groups for weight in group["params"]}
        timbre, pitch = (rates[encoder.blocks[1].halve.weight] for encoder in model.network.encoders)
        return timbre / pitch, rates[model.network.decoder.doublers[0].bias] / pitch

    assert scales_after(1) == pytest.approx((0.25, 10))
    assert scales_after(2) == pytest.approx((1, 10))


def test_pooling_is_torchs_over_pairs_of_frames():
    assert pooled(torch.tensor([1.0, -2, -4, -3, -5])).tolist() == [1, 1, -3, -3, -5]
    torch.manual_seed(0)
    plain, pooling = (AdaptedUnetAE(editing_weight=0, pool_frames=pools).eval() for pools in (False, True))
    pooling.load_state_dict(plain.state_dict())
    sound, roll, network = SOUND[:1, : 19 * 512], (torch.rand(1, 9, 88, 20) < 0.01).float(), plain.network
    with torch.no_grad():
        codes, terms = network.encode(network.input_features(sound)), pooling.losses(Aligned(sound, roll))
        outputs = {name: reader(codes.timbre, 20) for name, reader in network.classifiers.items()}
        outputs["roll"] = network.decode(codes, 20)
    targets = {"roll": (90, roll), "instruments": (1, roll.amax(2)), "stray_pitches": (9, roll.amax(1))}
    for name, (weight, wanted) in targets.items():
        halved = (torch.nn.functional.max_pool2d(one, (1, 2)) for one in (outputs[name], wanted))
        assert terms[name] == pytest.approx(weight * weighted_loss(*halved, 10).item(), rel=1e-5)


@pytest.mark.parametrize("source", ["shipped", "file", None])
def test_the_paper_config_freezes_a_duo_aes_pitch_classifier_or_says_why_not(source, tmp_path, monkeypatch, caplog):
    duo, file = DuoAE(editing_weight=0), tmp_path / "duo.safetensors"
    write_weights(file, Header("duo-ae", duo.arguments, {}), duo.state_dict())
    monkeypatch.setattr(unet_ae, "shipped_names", lambda folder: ["any"] * (source == "shipped"))
    monkeypatch.setattr(unet_ae, "shipped_file", lambda folder, name: {"duo-ae+published": file}[folder])
    model = from_paper_config(UnetAE, editing_weight=0, pitch_classifier=str(file) if source == "file" else None)
    Trainer(max_steps=1, limit_val_batches=0, **QUIETLY).fit(model, BATCHES)
    given, kept = (
        duo.network.classifiers["pitches"].state_dict(),
        model.network.classifiers["stray_pitches"].state_dict(),
    )
    assert {torch.equal(given[name], kept[name]) for name in given} == {source is not None}  # the statistics too
    assert ("--model.pitch_classifier" in caplog.text) == (source is None)
    assert (str(tmp_path) in str(model.arguments)) == (source == "file")


def test_with_the_cqt_as_its_target_the_decoder_rebuilds_the_input_and_the_classifiers_give_the_roll():
    model = DuoAE(target="cqt", editing_weight=0).eval()
    last = model.network.decoder.bodies[-1][-1]
    torch.nn.init.zeros_(last.weight)
    terms = model.losses(Aligned(SOUND[:1], ROLL[:1]))
    features = model.network.input_features(SOUND[:1])[..., : ROLL.shape[-1]]
    assert set(terms) == {"cqt", "instruments", "pitches"} and last.out_channels == 1
    assert terms["cqt"].item() == pytest.approx(features.square().mean().item())
    with torch.no_grad():
        assert model.chances_of(SOUND[0], model.timbre_of(SOUND[1])).shape == ROLL.shape[1:]


@pytest.mark.slow
def test_unet_ae_can_take_a_duo_aes_pitch_classifier(tmp_path):
    options = {**ONE_STEP, "trainer.default_root_dir": tmp_path, "model.editing_weight": 0}
    timbrezoo.export(duo := timbrezoo.fit("duo-ae/paper", options), tmp_path / "duo.safetensors")
    unet = timbrezoo.fit("unet-ae/paper", {**options, "model.pitch_classifier": tmp_path / "duo.safetensors"})
    given, kept = (read_run(run)["state_dict"] for run in (duo, unet))
    name = "network.classifiers.{}pitches.layers.0.weight"
    assert torch.equal(given[name.format("")], kept[name.format("stray_")])
    timbrezoo.export(unet, tmp_path / "unet.safetensors")
    with pytest.raises(UserError, match=r"has no network\.classifiers\.pitches"):
        timbrezoo.fit("unet-ae/paper", {**options, "model.pitch_classifier": tmp_path / "unet.safetensors"})


@pytest.mark.parametrize(
    "settings",
    [
        {"skips": False, "network": "keyed"},
        {"instruments": ["sax", "saxophone"]},
        {"width": 4},
        {"bias_rate_scale": 0},
        {"timbre_rate_scale": 0.1, "network": "keyed"},
        {"timbre_rate_steps": 100},
        {"timbre_rate_scale": 0.1, "timbre_rate_steps": -1},
        {"pitch_classifier": "duo.safetensors", "classifiers": False},
        {"target": "cqt", "classifiers": False},
    ],
)
def test_settings_that_cannot_work_are_refused(settings):
    with pytest.raises(UserError):
        (AdaptedUnetAE if settings.keys() & {"skips", "pitch_classifier"} else AdaptedDuoAE)(**settings)
