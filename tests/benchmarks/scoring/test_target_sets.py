import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import timbrezoo
from benchmarks.metrics import functional as metrics
from benchmarks.metrics.embeddings import Embedding
from benchmarks.reporting.ranking import rank
from benchmarks.runner import api
from benchmarks.scoring.target_sets import real_sounds
from benchmarks.suites.lookup import find_suite
from benchmarks.suites.real import real_cases
from tests.processes import TIMBREZOO, finish
from tests.signals import RATE, tune
from timbrekit.audio import Audio, read_audio, write_audio
from timbrekit.errors import UserError
from timbrezoo.cli import main

METHODS = "copy-content,copy-style"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Six cases from a dull sound to a bright one, and a lone case of another target. None has a ground truth."""
    folder, rng, rows = tmp_path_factory.mktemp("sets"), np.random.default_rng(0), ["id,content,reference,target"]
    for number, target in enumerate(["violin"] * 6 + ["cello"]):
        for role, rolloff in (("c", 4), ("r", 0.5)):
            write_audio(folder / f"{role}{number}.wav", Audio(tune(rng.integers(58, 70, 4), rolloff=rolloff), RATE))
        rows.append(f"{number},c{number}.wav,r{number}.wav,{target}")
    (folder / "mine.csv").write_text("\n".join(rows))
    return folder


@pytest.fixture(scope="module")
def results(folder):
    return timbrezoo.benchmark(folder / "mine.csv", METHODS, out=folder / "results")


def test_a_copy_of_the_reference_is_never_compared_with_that_reference(folder, results):
    content, style = (result.distances.targets["violin"] for result in results)
    assert style.kad == pytest.approx(style.kad_floor, abs=0.1) and style.fad == pytest.approx(
        style.fad_floor, rel=0.01
    )
    assert style.fad > 0 and content.fad > 2 * style.fad and content.kad > 2 * abs(style.kad)
    embed = metrics.load_embedding()
    seconds = sum(len(embed(read_audio(folder / f"r{number}.wav").samples)) for number in range(6))
    assert (style.output_clips, style.real_clips, style.real_samples) == (6, 6, seconds)
    assert vars(results[0].distances.embedding) == {"name": "classifier", "sha256": embed.sha256}


def test_a_target_with_too_few_clips_is_null_and_the_table_says_why(folder, results):
    violin, cello = (results[0].distances.targets[target] for target in ("violin", "cello"))
    assert cello.fad is cello.kad is None and "too few real clips" in cello.reason
    stored = json.loads((folder / "results/mine/copy-content.json").read_text())
    assert stored["summary"]["kad"] == {"mean": pytest.approx(violin.kad), "low": None, "high": None, "n": 6}
    assert not any("kad" in case["metrics"] for case in stored["cases"])
    report = timbrezoo.report(results)
    assert f"null on cello. On cello: {cello.reason}" in report and f"{violin.fad_floor:.3g}" in report


def test_a_resumed_run_gives_the_same_distances(folder, results, tmp_path):
    timbrezoo.benchmark(folder / "mine.csv", "copy-content", limit=3, out=tmp_path)
    assert timbrezoo.benchmark(folder / "mine.csv", "copy-content", out=tmp_path)[0].distances == results[0].distances


@pytest.mark.slow
@pytest.mark.parametrize("devices", [2, 3])
def test_any_number_of_processes_gives_the_same_distances(folder, results, devices, tmp_path):
    flags = [f"--suite={folder / 'mine.csv'}", f"--methods={METHODS}", f"--out={tmp_path}", f"--devices={devices}"]
    finish([*TIMBREZOO, "benchmark", *flags])
    for result in results:
        assert timbrezoo.read_result(tmp_path / "mine" / f"{result.method.name}.json").distances == result.distances


def test_another_embedding_is_scored_afresh_and_never_shown_beside_the_first(folder, results, tmp_path, monkeypatch):
    def levels(clip, spans):
        return np.array([[clip.samples[span].max(), np.abs(np.diff(clip.samples[span])).mean()] for span in spans])

    timbrezoo.benchmark(folder / "mine.csv", "copy-content", limit=1, out=tmp_path)
    monkeypatch.setattr(api, "load_embedding", lambda name: Embedding(name, "another hash", levels))
    (other,) = timbrezoo.benchmark(folder / "mine.csv", "copy-content", limit=6, out=tmp_path, embedding="levels")
    assert other.distances.embedding.name == "levels" and other.summary["fad"].mean < 1
    odd = replace(results[0], method=replace(other.method, name="odd"), distances=other.distances)
    shown = {row.name: row.summary["kad"].mean is not None for row in rank([odd, *results]).rows}
    assert shown == {"odd": False, "copy-content": True, "copy-style": True}
    assert "of odd are not shown" in timbrezoo.report([odd, *results])
    assert "kad" not in timbrezoo.compare(odd, results[1]) and timbrezoo.compare(*results)["kad"].mean > 0


def test_a_missing_embedding_is_refused_before_any_work(folder, tmp_path, capsys):
    flags = [f"--suite={folder / 'mine.csv'}", f"--out={tmp_path}", f"--embedding={tmp_path / 'gone'}"]
    assert main(["benchmark", *flags]) == 2 and "--embedding" in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.wav"))


def test_the_real_clips_are_the_ground_truths_or_else_every_input_on_the_target():
    rendered, real = find_suite("quick-val").cases, real_cases("real")
    assert {*real_sounds(rendered)["cello"]} == {case.truth.identity for case in rendered if case.target == "cello"}
    on_violin = [sound for case in real for sound in case.sounds if sound.file.labels["instrument"] == "violin"]
    assert {*real_sounds(real)["violin"]} == {sound.identity for sound in on_violin}


def test_a_result_without_the_new_keys_stands_beside_one_with_them(folder, results, tmp_path):
    stored = json.loads((folder / "results/mine/copy-style.json").read_text())
    del stored["distances"], stored["latency_ms"]
    for case in stored["cases"]:
        for key in ("mrstft", "onset_f1", "dynamics_error", "lag_ms"):
            del case["metrics"][key]
    (old := tmp_path / "copy-style.json").write_text(json.dumps(stored))
    page = timbrezoo.leaderboard([old, folder / "results/mine/copy-content.json"], tmp_path / "site", cases=0)
    assert page.read_text("utf-8").count('<table class="ranking"') == 1
    assert "(floor: real against real)" in page.with_name("leaderboard.md").read_text()
    assert timbrezoo.read_result(old).summary["kad"].n == 0 and "onset_f1" not in timbrezoo.compare(old, results[0])


@pytest.mark.parametrize(
    ("before", "after"), [('"latency_ms": null', '"latency_ms": "1"'), ('"fad": null', '"fad": 1e300')]
)
def test_a_damaged_value_is_refused(folder, results, tmp_path, before, after):
    text = Path(folder / "results/mine/copy-style.json").read_text()
    (tmp_path / "bad.json").write_text(text.replace(before, after))
    with pytest.raises(UserError, match="not a number"):
        timbrezoo.read_result(tmp_path / "bad.json")
