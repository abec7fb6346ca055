"""What is measured, and that both implementations give the same results. No test here asserts a speed."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks.metrics.registry import PER_CASE
from benchmarks.speed.measuring import BatchSpeed, Comparison, MethodSpeed, Speeds, alone, peak_mb
from benchmarks.speed.scoring import agreement
from tests.processes import TIMBREZOO, finish
from timbrezoo.cli import main


@pytest.mark.slow
def test_one_run_measures_the_methods_and_every_hot_path():
    found = json.loads(finish([*TIMBREZOO, "speed", "--json", "--seconds=2", "--methods=duo-ae,eq-match"])[0])
    assert [one["name"] for one in found["methods"]] == ["duo-ae", "eq-match"]
    assert [one["network"] for one in found["methods"]] == ["adapted", "baseline"]
    assert all(one["realtime_factor"] > 0 and 100 < one["peak_mb"] < 10_000 for one in found["methods"])
    assert [(one["name"], one["seconds"] > 0) for one in found["batches"]] == [("duo-ae/paper", True)]
    jobs = {one["name"]: one for one in found["comparisons"]}
    assert jobs.keys() >= {"cqt", "cqt-inversion", "griffin-lim", "wavenet", "scoring"}
    assert all(one["speedup"] == one["plain_seconds"] / one["seconds"] for one in jobs.values())
    for name in ("scoring", "scoring-one-process"):
        same, count = map(int, re.findall(r"\d+", jobs[name]["answers"])[:2])
        assert count == 3 * 12 * len(PER_CASE) and same >= count - 2  # rounding can move a frame of Melodia's


def test_a_value_that_differs_or_is_missing_does_not_count_as_the_same():
    ours = dict.fromkeys(PER_CASE, 0.5) | {"lsd": None, "dtw_f0": None}
    plain = ours | {"lsd": 0.5, "f0_cents": 0.501, "f0_accuracy": 0.5001}
    assert agreement({"case": [ours]}, {"case": [plain]}).startswith(f"{len(PER_CASE) - 2} of {len(PER_CASE)} ")


def test_the_tables_and_the_json_give_the_same_values():
    method = MethodSpeed("ddsp", 8.94, 673.2, network="adapted")
    job, batch = Comparison("cqt", "8 s", "librosa", 0.004, 0.1, "alike"), BatchSpeed("ddsp/paper", 64, 0.0125)
    speeds = Speeds(20, [method], [job], [batch])
    assert re.search(r"ddsp/paper +\| 64 +\| 12.5 ", speeds.tables())
    assert speeds.as_stored()["batches"][0]["seconds"] == 0.0125
    assert re.search(r"ddsp +\| adapted \| 8.9 +\| 673 .*\| 4.0 +\| 100 +\| 25.0 ", speeds.tables(), re.DOTALL)
    assert speeds.as_stored()["comparisons"][0]["speedup"] == 25
    assert speeds.as_stored()["methods"][0]["network"] == "adapted"


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="the fault is Linux's")
def test_a_measurement_does_not_inherit_its_parents_memory():
    held = np.ones(300_000_000, np.uint8)
    assert alone(peak_mb) < held.nbytes / 1e6 < peak_mb()


@pytest.mark.parametrize(
    ("flag", "cause"), [("--seconds=nan", "--seconds"), ("--methods=dsp", "dsp"), ("--methods=,", "names nothing")]
)
def test_a_mistake_is_refused_before_any_work(flag, cause, capsys):
    assert main(["speed", flag]) == 2 and cause in capsys.readouterr().err
