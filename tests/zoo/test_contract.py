"""What every registered method must do. A new method is tested here as soon as its folder exists."""

import numpy as np
import pytest
import torch
import yaml

import timbrezoo
from checkpoints.runs import read_run
from checkpoints.weights import read_header
from tests.methods import REFERENCE, ready, target_of
from tests.processes import EMBEDDED_SOUNDS
from tests.signals import RATE, tune
from timbrekit.audio import Audio
from timbrekit.spectra import as_tensor
from zoo.inference.pipeline import run_transfer
from zoo.loading import resolve_method
from zoo.method import Request
from zoo.registry import build_method, cards, configs_of, import_method, source_of

EVERY = pytest.mark.parametrize("card", cards().values(), ids=cards())
TRAINED = [card for card in cards().values() if card.is_trained]
ONE_STEP = {
    **EMBEDDED_SOUNDS,
    "examples.count": 0,
    "data.render.tracks": 1,
    "data.render.seconds": 1,
    "data.seconds": 0.5,
    "data.batch_size": 2,
    "trainer.max_steps": 1,
    "trainer.limit_val_batches": 0,
    "trainer.accelerator": "cpu",
    "trainer.enable_progress_bar": False,
}


@EVERY
def test_the_folder_is_complete(card):
    assert import_method(card.class_path).card is card
    assert source_of(card).with_name("README.md").is_file()
    assert not card.is_trained or {"small", *(["paper"] if card.paper else [])} <= set(configs_of(card))
    for path in configs_of(card).values():
        assert yaml.safe_load(path.read_text())["model"]["class_path"] in card.class_paths


@EVERY
def test_the_method_itself_stays_finite_on_silence(card):
    with torch.no_grad():
        output = ready(card.name).transfer(torch.zeros(4000), as_tensor(REFERENCE.samples))
    assert output.shape == (4000,) and output.isfinite().all()


@EVERY
def test_the_same_output_twice_whatever_the_seed_or_mode(card):
    content = Audio(tune([60, 64]), RATE)
    first = run_transfer(ready(card.name), content, REFERENCE).samples
    torch.manual_seed(7)
    with torch.inference_mode():
        np.testing.assert_array_equal(run_transfer(ready(card.name), content, REFERENCE).samples, first)


@pytest.mark.parametrize("name", [card.name for card in cards().values() if card.runs_on_meta])
def test_transfer_leaves_nothing_on_the_cpu(name, monkeypatch):
    def istft(spectrum, *_, window, length):  # torch's reads the window's values, which `meta` does not have
        assert window.device == spectrum.device
        return spectrum.real.new_empty(*spectrum.shape[:-2], length)

    monkeypatch.setattr(torch, "istft", istft)
    method = resolve_method(name).load(target_of(name), "meta")
    content, reference = torch.empty(8001, device="meta"), torch.empty(5000, device="meta")
    output = method.transfer(content, reference, **method.plan(content, reference, Request()))
    assert (output.shape, output.device.type) == ((8001,), "meta")


@pytest.mark.parametrize(
    ("card", "config"),
    [pytest.param(card, "small", id=f"small-{card.name}") for card in TRAINED]
    + [pytest.param(card, "paper", id=f"paper-{card.name}", marks=pytest.mark.slow) for card in TRAINED if card.paper],
)
def test_a_training_step_moves_the_weights_and_they_export_and_reload(card, config, tmp_path):
    instruments = "oboe" if card.kind == "per-target" else "violin,cello"
    options = {**ONE_STEP, "data.instruments": instruments, "trainer.default_root_dir": tmp_path}
    checkpoint = timbrezoo.fit(f"{card.name}/{config}", options)
    timbrezoo.export(checkpoint, tmp_path / "w.safetensors")
    header, reloaded = read_header(tmp_path / "w.safetensors"), timbrezoo.load(card.name, checkpoint=tmp_path)
    assert (header.method, header.recipe["steps"]) == (card.name, 1)
    torch.testing.assert_close(dict(reloaded.state_dict()), dict(read_run(checkpoint)["state_dict"]), rtol=0, atol=0)
    torch.manual_seed(0)
    fresh = build_method(card, **header.arguments)
    assert any(not torch.equal(a, b) for a, b in zip(fresh.parameters(), reloaded.parameters(), strict=True))
    assert run_transfer(reloaded, REFERENCE, REFERENCE).samples.any()


@pytest.mark.parametrize("card", TRAINED, ids=lambda card: card.name)
def test_shipped_weights_have_the_small_configs_settings_or_those_of_one_laid_over_it(card):
    configs = {name: yaml.safe_load(path.read_text())["model"] for name, path in configs_of(card).items()}
    recipes = [configs["small"]["init_args"] | config.get("init_args", {}) for config in configs.values()]
    for path in resolve_method(card.name).weights.values():
        assert any(settings.items() <= card.completed(read_header(path).arguments).items() for settings in recipes)
