"""The shipped weights from audio to audio, and the choice of direction and vocoder."""

from dataclasses import replace

import numpy as np
import pytest

import timbrezoo
from benchmarks.analysis.beam_search import SEARCHED_FOR, resynthesis_measures
from benchmarks.metrics.functional import f0_accuracy
from checkpoints.shipped import shipped_file
from checkpoints.weights import Header, write_weights
from tests.signals import RATE, notes_of, tone, tune
from timbrekit.audio import Audio
from timbrekit.errors import UserError
from timbrekit.level import frame_rms
from timbrezoo.cli import main
from zoo.loading import resolve_method
from zoo.timbretron.module import SOURCE, TARGET
from zoo.timbretron.wavenet.module import WaveNet

TUNE = Audio(tune([60, 64, 67, 72]), RATE)


@pytest.fixture
def own(tmp_path):
    """A user's folder, with a model of one pair."""
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "pair.safetensors").write_bytes(shipped_file("timbretron", "guitar+piano").read_bytes())
    return tmp_path / "own"


def add_wavenet(path, **settings):
    model = WaveNet(width=4, layers=2, **settings)
    write_weights(path, Header("wavenet", model.arguments, {}), model.state_dict())


def test_one_file_transfers_a_pair_both_ways(own):
    assert resolve_method("timbretron", own).targets == ["guitar", "piano"]
    assert [timbrezoo.load("timbretron", to, own).towards for to in ("gtr", "Piano")] == [TARGET, SOURCE]
    guitar, piano = (timbrezoo.transfer("timbretron", TUNE, to).samples for to in ("guitar", "piano"))
    assert np.abs(guitar - piano).max() > 0.01


@pytest.mark.parametrize("name", ["timbretron", "timbretron+wavenet"])
def test_each_vocoder_keeps_the_tune(name):
    assert f0_accuracy(timbrezoo.transfer(name, TUNE, "violin").samples, notes_of([60, 64, 67, 72])) > 0.7


def test_a_wavenet_is_never_among_the_methods_weights():
    plain, voiced = (timbrezoo.load(name, "violin") for name in ("timbretron", "timbretron+beam-search"))
    assert plain.state_dict().keys() == voiced.state_dict().keys()
    assert (plain.vocoder.wavenet, voiced.vocoder.beams) == (None, 8)


def test_a_users_wavenet_goes_before_the_shipped_one_and_may_have_fewer_bins(own, tmp_path):
    add_wavenet(own / "vocoder.safetensors")
    assert resolve_method("timbretron+wavenet", own).helpers == {"wavenet": own / "vocoder.safetensors"}
    plain, voiced, _ = timbrezoo.benchmark("poly-val", entries={"a": own, "b+wavenet": own}, limit=1, out=tmp_path)
    assert [set(one.provenance["weights"]) - {"guitar", "piano"} for one in (plain, voiced)] == [set(), {"wavenet"}]
    assert voiced.cases[0].metrics["chroma_similarity"] < plain.cases[0].metrics["chroma_similarity"]  # it is untrained


def test_mistakes_in_the_choice_are_named(own):
    with pytest.raises(UserError, match="griffin-lim"):
        resolve_method("timbretron+hifi")
    add_wavenet(own / "one.safetensors", transform="stft")
    with pytest.raises(UserError, match="was trained on the STFT, and this model outputs the CQT"):
        timbrezoo.load("timbretron+wavenet", "piano", own)
    with pytest.raises(UserError, match="weights of wavenet, not of timbretron"):
        resolve_method("timbretron", own / "one.safetensors")
    add_wavenet(own / "two.safetensors")
    with pytest.raises(UserError, match="both a wavenet"):
        resolve_method("timbretron+wavenet", own)


def test_a_round_trip_is_near_the_ground_truth_and_is_not_ranked(tmp_path, capsys):
    assert (
        main(f"benchmark --suite solo-val --limit 2 --methods timbretron,oracle+griffin-lim --out {tmp_path}".split())
        == 0
    )
    assert "| -    | oracle+griffin-lim |" in capsys.readouterr().out
    trip, method = (
        timbrezoo.read_result(tmp_path / f"solo-val/{name}.json") for name in ("oracle+griffin-lim", "timbretron")
    )
    assert 0 < trip.summary["lsd"].mean < 0.6 * method.summary["lsd"].mean


def test_the_volume_does_not_jump_between_chunks(monkeypatch):
    model, held = timbrezoo.load("timbretron", "trumpet"), Audio(np.tile(tone(440), 8), RATE)
    monkeypatch.setattr(type(model), "card", replace(model.card, chunk_seconds=4.0))
    levels = frame_rms(timbrezoo.transfer(model, held).samples, 1600)[5:-5]
    assert levels.max() < 1.12 * levels.min()  # 1 dB


@pytest.mark.slow
def test_beam_search_lowers_the_cqts_error_on_validation_clips():
    plain, searched = (resynthesis_measures(beams, cases=3)[SEARCHED_FOR] for beams in (1, 8))
    assert searched.mean() < plain.mean()
