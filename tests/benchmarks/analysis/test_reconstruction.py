import json

from benchmarks.analysis.reconstruction import Reconstruction, reconstruction_table
from timbrezoo.cli import main


def test_a_model_rebuilds_its_own_instrument_better_than_another_recording_of_that_name(twin, capsys):
    results = []
    for corpus in ("bach", f"urmp:{twin('urmp')}"):
        assert main(["reconstruct", "vq-timbre", "--to", "vn", "--corpus", corpus, "--json"]) == 0
        results.append(json.loads(capsys.readouterr().out)["violin"])
    assert results[0]["n"] == 32 and 0.3 < results[0]["low"] < results[0]["high"] < results[1]["low"]
    assert results[0]["network"] == "adapted"
    assert "| violin | adapted |" in reconstruction_table({"violin": Reconstruction(**results[0])})
