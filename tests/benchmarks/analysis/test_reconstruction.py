import json

from timbrezoo.cli import main


def test_a_model_rebuilds_its_own_instrument_better_than_another_recording_of_that_name(twin, capsys):
    figures = []
    for corpus in ("bach", f"urmp:{twin('urmp')}"):
        assert main(["reconstruct", "vq-timbre", "--to", "vn", "--corpus", corpus, "--json"]) == 0
        figures.append(json.loads(capsys.readouterr().out)["violin"])
    assert figures[0]["n"] == 32 and 0.3 < figures[0]["low"] < figures[0]["high"] < figures[1]["low"]
