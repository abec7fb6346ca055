import json

import pytest

from tests.weights import ship, write_header
from timbrezoo.cli import main


@pytest.fixture
def published(tmp_path, monkeypatch):
    write_header(tmp_path / "ddsp/cello.safetensors", "ddsp", "cello", harmonics=100)
    for target in ("oboe", "violin"):
        path = write_header(tmp_path / f"ddsp+published/{target}.safetensors", "ddsp", target)
    ship(monkeypatch, tmp_path)
    return path


def listed(capsys):
    assert main(["list", "--json"]) == 0
    return {method["name"]: method for method in json.loads(capsys.readouterr().out)}


def test_the_shipped_bare_names_are_adapted(capsys):
    found = listed(capsys)
    assert [found[name]["network"] for name in ("ddsp", "ss-vq-vae", "musaicing")] == ["adapted", "adapted", "baseline"]


def test_a_shipped_edition_has_a_row_of_its_own(published, capsys):
    found = listed(capsys)
    facts = [[found[name][key] for key in ("method", "network", "targets")] for name in ("ddsp", "ddsp+published")]
    assert facts == [["ddsp", "adapted", ["cello"]], ["ddsp", "published", ["oboe", "violin"]]]
    assert "small" in found["ddsp"]["configs"] and not found["ddsp+published"]["configs"]
    assert "ss-vq-vae+published" not in found
    assert main(["list"]) == 0 and "| ddsp+published  | published | oboe, violin" in capsys.readouterr().out


@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:20])])
def test_a_damaged_shipped_file_costs_only_its_own_network(published, damage, capsys, caplog):
    damage(published)
    found = listed(capsys)
    assert (found["ddsp+published"]["network"], found["ddsp"]["network"]) == (None, "adapted")
    assert str(published.parent) in caplog.text and "Install timbrezoo again" in caplog.text
    assert main(["list"]) == 0 and "| not stated |" in capsys.readouterr().out
