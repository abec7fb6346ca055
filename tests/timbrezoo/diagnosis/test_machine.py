"""The checks of packages, storage, sounds and devices, called directly."""

import shutil
from importlib import metadata
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from timbrekit.errors import UserError
from timbrekit.rendering.sampler import Rendering
from timbrezoo.diagnosis import devices, packages, sounds, storage
from timbrezoo.diagnosis.findings import Problem


def problem(check, *arguments):
    with pytest.raises(Problem) as raised:
        check(*arguments)
    return raised.value


def test_a_package_is_held_to_its_requirement():
    assert packages.check_package("pyyaml", ">=6") == metadata.version("pyyaml")
    assert problem(packages.check_package, "numpy", "<1").cure == "Run: pip install 'numpy<1'"
    assert problem(packages.check_package, "no-such-package", "").detail == "it is not installed"


def test_requirements_are_the_declared_ones_with_what_they_need_first():
    found = {name: (versions, needs) for name, versions, needs in packages.requirements(["essentia"])}
    assert found["midirenderer"][0] == "==0.1.3" and "essentia" in found and "pytest" not in found
    assert "torch" in found["lightning"][1] and list(found).index("torch") < list(found).index("lightning")


def test_a_new_cache_is_tried_but_not_made(tmp_path, monkeypatch):
    monkeypatch.setenv("TIMBREZOO_CACHE", str(tmp_path / "new" / "cache"))
    monkeypatch.setattr(shutil, "disk_usage", lambda place: SimpleNamespace(free=20e9))
    assert storage.check_cache().endswith("cache is writable, with 20 GB free")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("make", [lambda path: path.touch(), lambda path: path.symlink_to("gone")])
def test_a_cache_with_something_in_its_way_fails(tmp_path, monkeypatch, make):
    make(tmp_path / "way")
    monkeypatch.setenv("TIMBREZOO_CACHE", str(tmp_path / "way" / "cache"))
    found = problem(storage.check_cache)
    assert found.status == "failed" and "way is not a folder" in found.detail and "TIMBREZOO_CACHE" in found.cure


@pytest.mark.parametrize(("free", "status"), [(1e9, "warning"), (1e6, "failed")])
def test_a_cache_needs_room(tmp_path, monkeypatch, free, status):
    monkeypatch.setenv("TIMBREZOO_CACHE", str(tmp_path))
    monkeypatch.setattr(shutil, "disk_usage", lambda place: SimpleNamespace(free=free))
    assert problem(storage.check_cache).status == status


def test_unfetched_data_warns_of_what_it_is_for():
    found = problem(storage.check_data_set, "ratings")
    assert found.status == "warning" and "audit listeners" in found.cure and "data fetch ratings" in found.cure


def test_a_damaged_soundfont_is_found(tmp_path, monkeypatch):
    (tmp_path / "GeneralUser.sf2").write_bytes(b"RIFF")
    monkeypatch.setenv("TIMBREZOO_SOUNDFONTS", str(tmp_path))
    with pytest.raises(UserError, match="cut short"):
        sounds.check_soundfont("generaluser")


def test_a_renderer_must_make_a_sound(monkeypatch):
    assert "renders a note" in sounds.check_renderer("midirenderer")
    monkeypatch.setattr(Rendering, "load", lambda self, rate: np.zeros(rate, np.float32))
    assert "silence" in problem(sounds.check_renderer, "midirenderer").detail


@pytest.fixture
def gpus(monkeypatch):
    monkeypatch.setattr(devices.MPSAccelerator, "is_available", lambda: False)
    return lambda count: monkeypatch.setattr(torch.cuda, "device_count", lambda: count)


@pytest.mark.parametrize("accelerator", ["gpu", "cuda", "mps"])
def test_a_missing_device_fails(gpus, accelerator):
    gpus(0)
    found = problem(devices.find_device, accelerator, 1, 0)
    assert found.status == "failed" and found.detail.startswith("there is no") and "--accelerator cpu" in found.cure


def test_each_process_needs_a_gpu_of_its_own(gpus):
    gpus(2)
    assert devices.find_device("auto", 2, 1) == "cuda:1"
    assert "Give --devices 2" in problem(devices.find_device, "gpu", 4, 0).cure


def test_falling_back_to_the_cpu_beside_a_driver_warns(gpus, tmp_path, monkeypatch):
    gpus(0)
    (tmp_path / "nvidia-smi").touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert devices.find_device("auto", 1, 0) == "cpu"
    assert problem(devices.check_device, "cpu", "auto").status == "warning"
    assert devices.check_device("cpu", "cpu").startswith("cpu")
