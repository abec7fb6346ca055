import logging
import shutil
from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file

import timbrezoo
from checkpoints.runs import read_run
from checkpoints.shipped import shipped_file
from checkpoints.weights import read_header
from tests.processes import SMALL_RUN, flags
from tests.signals import RATE, tune
from timbrekit.audio import Audio, write_audio
from timbrekit.errors import UserError
from timbrezoo.cli import main
from zoo.loading import resolve_method
from zoo.registry import cards

VIOLIN = shipped_file("ddsp", "violin")
# So low a rate that the weights after a step can only be those that it started from.
STILL = SMALL_RUN | {"model.learning_rate": 1e-12, "trainer.max_steps": 1, "trainer.limit_val_batches": 0}
TUBA = STILL | {"data.corpus": "tuba"}


@pytest.fixture(autouse=True)
def takes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_audio("tuba/take.wav", Audio(tune([40, 43, 45]), RATE))
    write_audio("other/tuba/more.wav", Audio(tune([41, 44]), RATE))


def assert_starts_from(checkpoint, weights):
    trained, first = read_run(checkpoint)["state_dict"], load_file(weights)
    matrices = {name: value for name, value in first.items() if value.ndim > 1}
    assert matrices and all(torch.allclose(trained[name].to(one), one, atol=1e-6) for name, one in matrices.items())


def test_a_target_a_file_and_a_run_each_give_their_weights_and_pass_their_recipe_on():
    first = timbrezoo.fit("ddsp/small", TUBA | {"start_from": "Violin", "run": "first"})
    timbrezoo.export(first, "first.weights")
    for source in ("first.weights", first, "first"):
        assert_starts_from(last := timbrezoo.fit("ddsp/small", TUBA | {"start_from": source}), VIOLIN)
    header, shipped = timbrezoo.export(last, "last.safetensors"), read_header(VIOLIN)
    assert (header.target, header.recipe["steps"]) == ("tuba", 1)
    assert header.recipe["started_from"]["started_from"]["steps"] == shipped.recipe["steps"]
    assert header.soundfont_hashes == shipped.soundfont_hashes != frozenset()
    low, high = timbrezoo.load("ddsp", checkpoint="last.safetensors").pitch_range.limits
    assert 39 <= low <= high <= 46  # not the violin's range


def test_a_repeated_command_resumes_and_remembers_where_it_started():
    shutil.copy(VIOLIN, "gone.safetensors")
    timbrezoo.fit("ddsp/small", options := TUBA | {"start_from": "gone.safetensors", "run": "run"})
    Path("gone.safetensors").unlink()
    header = timbrezoo.export(timbrezoo.fit("ddsp/small", options | {"trainer.max_steps": 2}), "w.safetensors")
    assert header.recipe["steps"] == 2 and header.recipe["started_from"]["data"]["instruments"] == ["violin"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [card.name for card in cards().values() if card.needs_weights])
def test_every_method_starts_from_its_shipped_weights(name):
    per_target = cards()[name].kind == "per-target"
    options = STILL | {"data.instruments": "oboe" if per_target else "violin,cello"}
    checkpoint = timbrezoo.fit(f"{name}/small", options | {"start_from": "cello" if per_target else "any"})
    trained, shipped = read_run(checkpoint)["state_dict"], load_file(resolve_method(name).weights_for("cello"))
    kept = [
        torch.allclose(trained[key].to(value), value, atol=1e-6) for key, value in shipped.items() if value.ndim > 1
    ]
    assert sum(kept) > 0.6 * len(kept)  # a discriminator has a rate of its own, and a codebook restarts


def test_weights_without_a_body_start_a_model_that_has_one_but_not_the_reverse():
    timbrezoo.export(timbrezoo.fit("ddsp/small", TUBA | {"model.body_points": 0}), "plain.safetensors")
    with_body = timbrezoo.fit("ddsp/small", TUBA | {"start_from": "plain.safetensors", "seed_everything": 1})
    assert_starts_from(with_body, "plain.safetensors")
    with pytest.raises(UserError, match=r"add: --model\.body_points 160"):
        timbrezoo.fit("ddsp/small", TUBA | {"start_from": with_body, "model.body_points": 0})


def test_a_compact_wavenet_goes_on_from_its_average():
    options = TUBA | {"data.instruments": "tuba", "model.width": 4, "model.layers": 2}
    timbrezoo.export(timbrezoo.fit("wavenet/small", options), "w.safetensors", compact=True)
    trained = read_run(timbrezoo.fit("wavenet/small", options | {"start_from": "w.safetensors", "seed_everything": 1}))
    first = load_file("w.safetensors")["averaged.module.first.weight"].float()
    torch.testing.assert_close(trained["state_dict"]["network.first.weight"], first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start_from": "oboe"}, "shipped: cello, saxophone, trumpet, violin"),
        ({"start_from": "tuba/take.wav"}, "not a run checkpoint"),
        ({"start_from": shipped_file("vq-timbre", "cello")}, "weights of vq-timbre"),
        ({"start_from": VIOLIN, "model.width": 8}, f"--model.width {read_header(VIOLIN).arguments['width']}"),
        ({"ckpt_path": VIOLIN}, "holds exported weights.*--start_from"),
    ],
)
def test_a_mistake_names_its_cure_and_leaves_no_folder(options, message):
    with pytest.raises(UserError, match=message):
        timbrezoo.fit("ddsp/small", TUBA | options)
    assert not Path("runs").exists()


@pytest.mark.parametrize("limit", [{}, {"trainer.max_steps": -1, "trainer.max_epochs": 1, "data.steps_per_epoch": 1}])
def test_a_finished_run_may_be_repeated_but_not_given_other_data(limit, capsys, caplog):
    checkpoint = timbrezoo.fit("ddsp/small", TUBA | limit | {"run": "run"})
    stored = checkpoint.read_bytes()
    for options, code in (({"run": "run"}, 0), ({"ckpt_path": checkpoint, "data.corpus": "other/tuba"}, 2)):
        caplog.clear()
        with caplog.at_level(logging.INFO):
            assert main(["fit", "--config=ddsp/small", *flags(TUBA | limit | options)]) == code
        said = capsys.readouterr().err + caplog.text
        assert "--start_from" in said and ("timbrezoo export" in said) == (code == 0)
    assert checkpoint.read_bytes() == stored
