from pathlib import Path

import pytest

import timbrezoo
from benchmarks.suites.lookup import find_suite
from benchmarks.suites.registry import CORPUS_SUITES
from datamodules.checking import check_data
from tests import twins
from timbrekit.errors import UserError


@pytest.fixture(scope="module")
def roots(twin, tmp_path_factory):
    """Corpus roots. Where a hash decides the test split, they have more pieces than the usual twins."""
    lakh, pairs = (tmp_path_factory.mktemp(name) for name in ("lakh", "pairs"))
    twins.musescore(pairs, (0.3,) * 22, ("piano", "violin", "flute", "cello"))
    return {"urmp": twin("urmp"), "vocalset": twin("vocalset"), "lakh": twins.lakh(lakh, songs=60), "musescore": pairs}


@pytest.mark.parametrize("corpus", CORPUS_SUITES)
def test_a_corpus_suite_runs_on_held_out_pieces_alone(corpus, roots, tmp_path):
    name = f"{corpus}:{roots[corpus]}"
    suite, tracks = find_suite(name), check_data(corpus, roots[corpus]).tracks
    assert suite.paths <= {Path(track.path) for track in tracks if track.split == "test"}
    assert not {case.piece for case in suite.cases} & {track.piece for track in tracks if track.split != "test"}
    assert all(case.source != case.target for case in suite.cases) and suite.fingerprint == find_suite(name).fingerprint
    result, *oracle = timbrezoo.benchmark(name, "copy-content", limit=2, out=tmp_path)
    assert (tmp_path / corpus / "copy-content.json").is_file() and result.counts == {"ok": 2}
    assert result.summary["chroma_similarity"].mean > 0.9 and bool(oracle) == (corpus == "lakh")


def test_urmps_annotated_notes_feed_the_pitch_metrics(tmp_path):
    def accuracy():
        (result,) = timbrezoo.benchmark(f"urmp:{tmp_path}", "copy-content", limit=1, out=tmp_path / "out")
        return result.summary["f0_accuracy"].mean

    twins.urmp(tmp_path)
    assert accuracy() > 0.9
    for path in tmp_path.rglob("Notes_*"):
        path.write_text(path.read_text().replace("261.626", "277.183"))  # the first of four notes, a semitone up
    assert accuracy() == pytest.approx(0.73, abs=0.04)


def test_the_val_suite_draws_from_the_validation_split(roots):
    suite = find_suite(f"urmp-val:{roots['urmp']}")
    assert (suite.name, {case.piece for case in suite.cases}) == ("urmp-val", {"march", "pavane"})


def test_singing_meets_each_solo_target(roots):
    cases = find_suite(f"vocalset:{roots['vocalset']}").cases
    assert {case.target for case in cases} == {"violin", "cello", "trumpet", "saxophone", "voice"}
    assert all("voice" in (case.source, case.target) for case in cases)


def test_too_small_a_split_or_no_root_is_explained(tmp_path):
    twins.from_names(tmp_path, ["02_Sonata_vn_vn/AuSep_1_vn_02_Sonata.wav"])
    with pytest.raises(UserError, match="too few for cases"):
        find_suite(f"urmp:{tmp_path}")
    with pytest.raises(UserError, match=r"urmp:ROOT.*zenodo"):
        find_suite("urmp")
