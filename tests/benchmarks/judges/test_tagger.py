import shutil
from pathlib import Path

import numpy as np
import pytest

import timbrezoo
from benchmarks.judges.tagger import CLASSES, tagger, tagger_file
from benchmarks.metrics.functional import load_embedding, tagger_probability
from tests.catalogues import put
from tests.signals import tune
from timbrekit.errors import UserError
from timbrekit.instruments import instrument

# LiteRT 2.4.1's own output for each instrument's first phrase at the working level, averaged over the same windows.
LITERT = {
    "cello": 0.099,
    "clarinet": 0.826,
    "flute": 0.842,
    "piano": 0.103,
    "saxophone": 0.208,
    "trumpet": 0.912,
    "violin": 0.857,
    "voice": 0.15,
}


@pytest.fixture
def fetch(real_data, tmp_path, monkeypatch):
    monkeypatch.setenv("TIMBREZOO_DATA", str(tmp_path / "data"))
    return lambda: put(tagger_file().local, (real_data / "tagger" / tagger_file().local.name).read_bytes())


def test_the_probabilities_are_literts(fetch, real_data):
    fetch()
    phrases = {name: timbrezoo.read_audio(min((real_data / "phrases" / name).iterdir())) for name in LITERT}
    ours = {name: tagger_probability(one.samples, name, sample_rate=one.sample_rate) for name, one in phrases.items()}
    assert ours == pytest.approx(LITERT, abs=0.02)
    assert set(CLASSES.values()) <= set(tagger().labels) and all(instrument(name).name == name for name in CLASSES)
    assert tagger_probability(tune([60]), "oboe") is None and 0 <= tagger_probability(tune([60])[:50], "Sax") <= 1


def test_a_fetch_fills_the_column_of_a_finished_run_and_leaves_the_score(fetch, clips):
    Path("mine.csv").write_text("id,content,reference,target\na,content.wav,reference.wav,violin")
    (before,) = timbrezoo.benchmark("mine.csv", "eq-match")
    fetch()
    (after,) = timbrezoo.benchmark("mine.csv", "eq-match", embedding="tagger")
    assert (before.summary["tagger_probability"].n, after.summary["tagger_probability"].n) == (0, 1)
    assert before.summary["score"] == after.summary["score"] and after.distances.embedding.name == "tagger"
    assert load_embedding("tagger")(np.tile(tune([60] * 5), 2)).shape == (4, 1024)


def test_the_embedding_names_its_fetch_and_yields_to_a_users_folder(clips, caplog):
    with pytest.raises(UserError, match="data fetch tagger"):
        load_embedding("tagger")
    Path("tagger").mkdir()
    shutil.copy("content.wav", "tagger")
    with pytest.raises(UserError, match=r"no config\.json"):
        load_embedding("tagger")
    assert "your own ./tagger" in caplog.text


def test_a_damaged_file_names_the_fetch_that_repairs_it(tmp_path, monkeypatch):
    monkeypatch.setenv("TIMBREZOO_DATA", str(tmp_path))
    put(tagger_file().local, bytes(tagger_file().size))
    with pytest.raises(UserError, match=r"has changed.*data fetch tagger"):
        tagger()
