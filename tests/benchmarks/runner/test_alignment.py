import csv
import json
from pathlib import Path

import numpy as np
import pytest

import timbrezoo
from benchmarks.reporting.comparison import comparison_table
from tests.processes import TIMBREZOO, finish
from tests.signals import RATE, tune
from timbrekit.audio import Audio, read_audio, write_audio
from timbrezoo.cli import main

TUNES = {"a": [60, 64, 67, 72, 65], "b": [62, 57, 69, 65, 60], "c": [71, 59, 64, 55, 66], "d": [58, 63, 70, 61, 68]}


@pytest.fixture(autouse=True)
def _suite(clips):
    for name, notes in TUNES.items():
        write_audio(f"{name}-content.wav", Audio(tune(notes, rolloff=3), RATE))
        write_audio(f"{name}-truth.wav", Audio(tune(notes, rolloff=0.7), RATE))
    rows = [f"{name},{name}-content.wav,reference.wav,{name}-truth.wav" for name in TUNES]
    Path("mine.csv").write_text("\n".join(["id,content,reference,truth", *rows]))


def late(folder, lags_ms, tail=True):
    for name, lag in zip(TUNES, lags_ms, strict=False):
        truth = read_audio(f"{name}-truth.wav").samples
        delayed = np.pad(truth, (lag * RATE // 1000, 0))
        write_audio(f"{folder}/{name}.wav", Audio(delayed if tail else delayed[: len(truth)], RATE))
    return {folder: folder}


def lags(result):
    return [row.metrics.get("lag_ms") for row in result.cases]


def test_a_steady_lag_gets_a_warning_and_align_takes_it_out_and_every_table_says_so(caplog):
    outputs = late("slow", [128] * 4, tail=False)
    before, _ = timbrezoo.benchmark("mine.csv", outputs=outputs, out="plain")
    assert lags(before) == pytest.approx([128] * 4, abs=2) and before.latency_ms is None
    assert before.summary["score"].mean < 0.9 and caplog.text.count("--align") == 1 and "128 ms late" in caplog.text
    caplog.clear()
    after, oracle = results = timbrezoo.benchmark("mine.csv", outputs=outputs, align=True)
    assert after.summary["score"].mean >= 0.98 and lags(after) == pytest.approx([0] * 4, abs=2) and not caplog.text
    assert (after.latency_ms, oracle.latency_ms) == (pytest.approx(128, abs=0.5), 0)
    assert timbrezoo.read_result("results/mine/slow.json") == after
    page = timbrezoo.leaderboard("results", "site", cases=0)
    texts = [timbrezoo.report(results), *(page.with_name(f"leaderboard.{end}").read_text() for end in ("md", "tex"))]
    for text in [*texts, page.read_text("utf-8"), comparison_table(after, before)]:
        rows = [line for line in text.splitlines() if "slow" in line and line.startswith(("|", "<tr>", "slow", "1 &"))]
        assert rows and all("aligned by 128 ms" in row for row in rows)
    with Path("site/leaderboard.csv").open(encoding="utf-8-sig") as table:
        assert {row["latency_ms"] for row in csv.DictReader(table) if row["entry"] == "slow"} == {str(after.latency_ms)}


def test_one_latency_serves_the_whole_entry_and_an_unsteady_lag_is_left(caplog):
    outputs = late("mostly", [100, 100, 100, 200]) | late("erratic", [0, 60, 130, 200])
    mostly, erratic, _ = timbrezoo.benchmark("mine.csv", outputs=outputs, align=True)
    assert lags(mostly) == pytest.approx([0, 0, 0, 100], abs=2)
    assert lags(erratic) == pytest.approx([0, 60, 130, 200], abs=2) and erratic.latency_ms == 0
    assert "erratic has no steady lag" in caplog.text and "mostly" not in caplog.text


def test_an_output_may_run_on_by_its_latency_but_not_be_cut_short():
    outputs = late("slow", [400] * 3)
    write_audio("slow/c.wav", Audio(read_audio("slow/c.wav").samples[:RATE], RATE))
    result, _ = timbrezoo.benchmark("mine.csv", outputs=outputs, align=True)
    assert [row.status for row in result.cases] == ["ok", "ok", "failed", "failed"]
    assert "may differ" in result.cases[2].reason and "missing" in result.cases[3].reason
    assert result.cases[0].metrics["f0_accuracy"] > 0.98


def test_a_resumed_run_finds_the_latency_of_all_cases_and_runs_nothing_twice():
    outputs = late("slow", [60, 72, 72, 72])
    assert timbrezoo.benchmark("mine.csv", outputs=outputs, align=True, limit=1)[0].latency_ms < 62
    made = Path("results/mine/slow/unaligned/a.wav").stat().st_mtime_ns
    resumed, whole = (
        timbrezoo.benchmark("mine.csv", outputs=outputs, align=True, out=out)[0] for out in ("results", "whole")
    )
    assert (resumed.cases, resumed.latency_ms) == (whole.cases, whole.latency_ms) and whole.latency_ms > 70
    assert Path("results/mine/slow/unaligned/a.wav").stat().st_mtime_ns == made
    assert lags(timbrezoo.benchmark("mine.csv", outputs=outputs)[0]) == pytest.approx([60, 72, 72, 72], abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("devices", [2, 3])
def test_any_number_of_processes_gives_the_same_latency(devices):
    alone, _ = timbrezoo.benchmark("mine.csv", outputs=late("slow", [60, 72, 66, 74]), align=True, out="alone")
    finish([*TIMBREZOO, "benchmark", "--suite=mine.csv", "--outputs=slow=slow", "--align", f"--devices={devices}"])
    shared = timbrezoo.read_result("results/mine/slow.json")
    assert (shared.cases, shared.latency_ms, shared.distances) == (alone.cases, alone.latency_ms, alone.distances)


def test_score_warns_of_a_lag_and_aligns_when_asked(capsys, caplog):
    late("slow", [150])
    command = ["score", "slow/a.wav", "--content=a-content.wav", "--reference=reference.wav", "--truth=a-truth.wav"]
    assert main([*command, "--json"]) == 0 and "--align" in caplog.text
    before = json.loads(capsys.readouterr().out)
    assert before["lag_ms"] == pytest.approx(150, abs=2) and before["onset_f1"] < 0.5 and "latency_ms" not in before
    assert main([*command, "--json", "--align"]) == 0
    after = json.loads(capsys.readouterr().out)
    assert after["latency_ms"] == before["lag_ms"] and after["score"] >= 0.98 and after["mrstft"] < 1 < before["mrstft"]
