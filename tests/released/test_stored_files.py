"""What users stored with a release opens whole. Each folder here was written by the commit that names it."""

import json
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_file

import timbrezoo
from benchmarks.reporting.listening import read_findings
from checkpoints.runs import read_run
from checkpoints.weights import read_header
from tests.released.record import RELEASES


@pytest.fixture(params=RELEASES)
def stored(request, tmp_path, monkeypatch):
    """A copy of a release's files, as the working folder."""
    monkeypatch.chdir(shutil.copytree(RELEASES[request.param], tmp_path / "stored"))
    return Path.cwd()


def read_json(path):
    return json.loads(Path(path).read_text("utf-8"))


def assert_holds(now, before):
    """Everything that was stored is there. A later release may add keys."""
    if isinstance(before, dict):
        for key, value in before.items():
            assert_holds(now[key], value)
    elif isinstance(before, list):
        for pair in zip(now, before, strict=True):
            assert_holds(*pair)
    else:
        assert now == (pytest.approx(before, abs=1e-5) if isinstance(before, float) else before)


def test_a_result_opens_with_every_value(stored):
    result, before = timbrezoo.read_result("results/mine/ddsp.json"), read_json("results/mine/ddsp.json")
    del before["format"]
    assert_holds(asdict(result) | {"summary": {key: asdict(one) for key, one in result.summary.items()}}, before)
    assert result.counts == {"ok": 2, "skipped": 1}


def test_results_and_findings_make_a_leaderboard_with_their_audio(stored):
    page = timbrezoo.leaderboard("results", "site").read_text("utf-8")
    score = read_json("results/mine/ddsp.json")["summary"]["score"]["mean"]
    assert f"{score:.3f}" in page and read_json("study/key.json")["id"] in page
    assert len(list(Path("site/media").glob("*.flac"))) >= 5 + 2  # the distinct inputs, and ddsp's outputs


def test_a_listening_test_gives_the_findings_that_it_gave(stored):
    (path,) = Path("results/mine").glob("*.listening.json")
    before = read_json(path)
    del before["format"]
    assert_holds(asdict(read_findings(path)), before)
    assert_holds(asdict(timbrezoo.read_listening_test("study", "study/answers.csv", out=None)), before)


def test_exported_weights_give_the_audio_that_they_gave(stored):
    now = timbrezoo.transfer("ddsp", "content.wav", checkpoint="weights.safetensors").samples
    before = timbrezoo.read_audio("output.wav").samples
    assert np.linalg.norm(now - before) < 0.01 * np.linalg.norm(before)
    assert read_header(Path("weights.safetensors")).target == "oboe"


def test_weights_of_every_method_still_fit_its_network(stored):
    """Each file is rebuilt with the arguments, names and shapes of the one that the release shipped."""
    layouts = read_json("shipped_layouts.json")
    for name, layout in layouts.items():
        tensors = {key: torch.ones(shape) for key, shape in layout["shapes"].items()}
        save_file(tensors, f"{name}.safetensors", layout["metadata"])
    for name in layouts.keys() - {"wavenet"}:
        assert timbrezoo.load(name, "cello", f"{name}.safetensors").name == name.partition("+")[0]
    Path("pipeline").mkdir()
    for name in ("timbretron", "wavenet"):
        shutil.move(f"{name}.safetensors", "pipeline")
    assert timbrezoo.load("timbretron+wavenet", "cello", "pipeline").name == "timbretron"


def test_a_run_checkpoint_exports_the_weights_that_it_did(stored):
    header = timbrezoo.export("run/checkpoints/last.ckpt", "again.safetensors")
    assert_holds(asdict(header), asdict(read_header(Path("weights.safetensors"))))
    torch.testing.assert_close(load_file("again.safetensors"), load_file("weights.safetensors"), rtol=0, atol=0)


def test_a_run_resumes_from_its_own_config_with_its_optimiser(stored):
    """One more step, at a learning rate of next to nothing, so that the weights can only be the stored ones."""
    checkpoint = read_run(path := Path("run/checkpoints/last.ckpt"))
    for group in checkpoint["optimizer_states"][0]["param_groups"]:
        group["lr"] = 1e-12
    torch.save(checkpoint, path)
    resumed = read_run(timbrezoo.fit("run/config.yaml", {"trainer.max_steps": 3}))
    assert resumed["timbrezoo"]["steps"] == 3
    states = resumed["optimizer_states"][0]["state"].values()
    assert {state["step"].item() for state in states if "momentum" not in state} == {3}  # Muon counts no steps
    weights = {name: value for name, value in load_file("weights.safetensors").items() if name.startswith("decoder.")}
    assert weights and all(torch.allclose(resumed["state_dict"][name], value) for name, value in weights.items())
