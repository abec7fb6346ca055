import pickle

import pytest
import torch

from checkpoints import shipped
from checkpoints.runs import export
from checkpoints.weights import Header, read_header, restore, write_weights
from timbrekit.errors import UserError
from timbrekit.instruments import INSTRUMENTS, RESERVED

FILES = [shipped.shipped_file(folder, name) for folder, names in shipped.manifest().items() for name in names]


@pytest.fixture
def weights(tmp_path):
    header = Header("line", {"in_features": 2, "out_features": 1}, {})
    write_weights(tmp_path / "w", header, {"weight": torch.tensor([[2.0, 3.0]]), "bias": torch.ones(1)})
    return tmp_path / "w"


def test_weights_rebuild_their_model(weights):
    assert restore(torch.nn.Linear, "line", weights)(torch.ones(2)).item() == 6


def test_weights_of_another_model_are_refused(weights):
    with pytest.raises(UserError, match="of line, not of ddsp"):
        restore(torch.nn.Linear, "ddsp", weights)


@pytest.mark.filterwarnings("ignore:Detected pickle protocol")
def test_export_runs_no_code_from_a_checkpoint(tmp_path):
    class Touches:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    (tmp_path / "run.ckpt").write_bytes(pickle.dumps(Touches()))
    with pytest.raises(UserError, match="not a run checkpoint"):
        export(tmp_path / "run.ckpt", tmp_path / "w.safetensors")
    assert [path.name for path in tmp_path.iterdir()] == ["run.ckpt"]


def test_the_manifest_lists_every_shipped_file_and_they_are_small():
    assert shipped.survey() == shipped.manifest()
    sizes = [path.stat().st_size for path in FILES]
    assert max(sizes) < 25e6 and sum(sizes) < 90e6


def test_an_altered_shipped_file_is_refused(monkeypatch):
    monkeypatch.setattr(shipped, "manifest", lambda: {"judges": {"triplet": "0" * 64}})
    with pytest.raises(UserError, match="differs from the manifest"):
        shipped.shipped_file.__wrapped__("judges", "triplet")


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_shipped_weights_have_a_card_and_never_trained_on_what_is_held_out(path):
    header = read_header(path)
    reserved = {program for row in INSTRUMENTS if row.name in RESERVED for program in row.programs}
    assert not reserved & set(header.recipe["data"]["programs"])
    assert f"{header.recipe['steps']:,}" in path.with_name("README.md").read_text()
    if header.target:
        assert "+".join(filter(None, [header.target, header.source])) == path.stem
    if path.parent.name == "judges":
        return  # which have rules of their own
    if header.target:
        assert header.recipe["data"]["soundfonts"].keys() == {"recorded-per-target", "GeneralUser"}
    else:
        assert header.recipe["data"]["soundfonts"].keys() <= {"recorded", "GeneralUser", "TimGM6mb", "sf_GMbank"}
