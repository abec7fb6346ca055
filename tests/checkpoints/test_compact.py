from dataclasses import replace

import pytest
import torch
from safetensors import safe_open
from safetensors.torch import load_file

import timbrezoo
from checkpoints.weights import read_header, restore, write_weights
from tests.zoo.test_contract import ONE_STEP
from timbrekit.errors import UserError
from zoo.timbretron.wavenet.module import WaveNet


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compact")
    options = {**ONE_STEP, "data.instruments": "oboe", "model.layers": 2, "trainer.default_root_dir": folder}
    checkpoint = timbrezoo.fit("wavenet/small", options)
    for name in ("whole", "compact"):
        timbrezoo.export(checkpoint, folder / name, compact=name == "compact")
    return folder / "whole", folder / "compact"


def test_a_compact_file_is_a_quarter_of_the_size_and_predicts_the_same(files):
    whole, compact = files
    assert compact.stat().st_size < 0.28 * whole.stat().st_size
    inputs = torch.arange(100)[None], torch.randn(1, 1, 380), torch.zeros(100, dtype=torch.long)
    first, second = (restore(WaveNet, "wavenet", path).averaged(*inputs) for path in files)
    torch.testing.assert_close(first, second, atol=2e-3, rtol=0)


def test_only_a_file_that_leaves_tensors_out_has_the_newer_format(files):
    assert [safe_open(path, "pt").metadata()["format"] for path in files] == ["1", "2"]


def test_a_file_may_not_leave_out_what_inference_needs(files, tmp_path):
    header = replace(read_header(files[1]), left_out=("network", "averaged"))
    kept = {name: value for name, value in load_file(files[1]).items() if not header.leaves_out(name)}
    write_weights(tmp_path / "w", header, kept)
    with pytest.raises(UserError, match="leaves out network, averaged"):
        restore(WaveNet, "wavenet", tmp_path / "w")
