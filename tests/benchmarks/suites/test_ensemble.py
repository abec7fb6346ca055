import json
from collections import Counter
from functools import cache

import pytest

import timbrezoo
from benchmarks.suites import lookup
from datamodules.corpora.bach_scores import pieces
from timbrekit.errors import UserError
from timbrekit.instruments import ENSEMBLE, instrument
from timbrekit.io.soundfonts import find_soundfont

find_suite = cache(lookup.find_suite)


@pytest.mark.parametrize(("name", "split"), [("ensemble", "test"), ("ensemble-val", "val")])
def test_it_is_the_papers_three_crossovers_on_held_out_chorales(name, split):
    cases = find_suite(name).cases
    assert Counter(case.target for case in cases) == {"piano": 16, "guitar": 16, "cello+violin": 16}
    assert len({case.id for case in cases}) == 48 and cases[0].truth.load().seconds == 10
    assert {case.piece for case in cases} <= {piece.tune for piece in pieces(split)}
    assert {player for case in cases for player, _ in case.scores.content} == set(ENSEMBLE)
    for scores in (case.scores for case in cases):
        assert [notes for _, notes in scores.content] == [notes for _, notes in scores.truth]
        assert [player for player, _ in scores.reference] == [player for player, _ in scores.truth]
        assert not {player for player, _ in scores.content} & {player for player, _ in scores.truth}
        assert scores.reference != scores.truth
        for player, notes in (*scores.content, *scores.reference, *scores.truth):
            assert all(instrument(player).low <= note.pitch <= instrument(player).high for note in notes)


def test_transcribers_get_the_roll_metrics_and_other_methods_only_those_on_audio(tmp_path):
    def run():
        results = timbrezoo.benchmark("ensemble-val", "unet-ae,eq-match,timbretron", limit=2, out=tmp_path)
        return {result.method.name: result for result in results}

    results = run()
    ours, oracle, plain = (results[name].summary for name in ("unet-ae", "oracle", "eq-match"))
    for key in ("transcription_accuracy", "crossover_accuracy", "histogram_intersection", "instrument_auc"):
        assert 0.3 < ours[key].mean <= oracle[key].mean == 1 and plain[key].n == 0
    assert plain["lsd"].n == 2 and results["timbretron"].counts == {"skipped": 2}
    assert timbrezoo.read_result(tmp_path / "ensemble-val" / "unet-ae.json").summary == ours == run()["unet-ae"].summary
    assert "The sound of unet-ae is made by its audio-editing network." in timbrezoo.report(list(results.values()))


def test_a_rendered_row_never_uses_the_suites_soundfont(tmp_path, monkeypatch):
    def run(soundfont=None):
        return timbrezoo.benchmark("quick-val", "duo-ae+rendered", limit=1, out=tmp_path, soundfont=soundfont)

    own = find_soundfont().path.read_bytes()
    (tmp_path / "copy.sf2").write_bytes(own)
    with pytest.raises(UserError, match="another SoundFont than the one that quick-val is made from"):
        run(tmp_path / "copy.sf2")
    monkeypatch.setattr("timbrekit.io.soundfonts._SYSTEM_FOLDERS", ())
    monkeypatch.setenv("TIMBREZOO_SOUNDFONTS", str(tmp_path))
    with pytest.raises(UserError, match=r"FluidR3_GM\.sf2 is not installed"):
        run()
    (tmp_path / "FluidR3_GM.sf2").write_bytes(own + b"\0\0")
    assert run()[0].counts == {"ok": 1}
    stored = json.loads((tmp_path / "quick-val" / "duo-ae+rendered.json").read_text())
    assert stored["provenance"]["sound"] == "its notes, rendered with FluidR3_GM"
    assert "rendered with FluidR3_GM" in timbrezoo.leaderboard([tmp_path], tmp_path / "page").read_text()
