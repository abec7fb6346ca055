"""`timbre` with a ground truth, and the tests of significance."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ttest_rel

import timbrezoo
from benchmarks.records.aggregation import Estimate, differences, holm, p_value, score_of, ties
from benchmarks.records.row import Row
from tests.benchmarks.records.test_aggregation import missing, result, row
from timbrezoo.cli import main

LANDMARKS = {"f0_accuracy": [0.0, 1.0], "masked_triplet": [0.1, 0.0], "mrstft": [6.0, 0.0]}


def paired(name, triplet, mrstft):
    return Row(str(name), "ok", {"f0_accuracy": 1, "masked_triplet": triplet, "mrstft": mrstft}, landmarks=LANDMARKS)


def timbre(*rows):
    return score_of(rows)["timbre"].mean


def test_timbre_on_paper():
    assert timbre(paired(0, 0, 0)) == 1 and timbre(paired(0, 0.1, 6)) == 0
    assert timbre(paired(0, 0.02, 4)) == 0.8 / 2
    assert timbre(paired(0, 0.05, 8)) == pytest.approx(0.5 / 65, abs=1e-6)
    assert timbre(paired(0, 0.02, 4), row(1), row(2)) == pytest.approx((0.4 + 2 * 0.625) / 3, abs=1e-6)


def test_methods_that_are_worse_than_a_copy_on_the_whole_are_still_ordered():
    weak, weaker = (timbre(paired(0, 0.08, mrstft), paired(1, 0.3, mrstft)) for mrstft in (7, 8))
    assert weak > weaker > 0


@given(st.lists(st.tuples(st.floats(0, 0.3), st.floats(0, 12)), min_size=1, max_size=5), st.floats(0.5, 1))
def test_coming_nearer_never_hurts_and_failing_never_beats_copying(cases, share):
    rows = [paired(number, *values) for number, values in enumerate(cases)]
    nearer = [paired(number, share * triplet, share * mrstft) for number, (triplet, mrstft) in enumerate(cases)]
    assert 0 <= timbre(*rows) <= timbre(*nearer) <= 1
    assert timbre(*rows, missing("x", "failed")) <= timbre(*rows, paired("x", 0.1, 6)) + 1e-6


def test_holm_on_paper():
    assert holm([0.04, None, 0.01, 0.03, 0.6]) == pytest.approx([0.09, None, 0.04, 0.09, 0.6])


def test_p_is_near_the_t_tests_and_agrees_with_the_interval():
    first, second = np.random.default_rng(1).normal([[0.52], [0.5]], 0.1, (2, 200))
    found = differences(*([row(n, f0=value) for n, value in enumerate(one)] for one in (first, second)))
    assert p_value(found["f0_accuracy"]) == pytest.approx(ttest_rel(first, second).pvalue, rel=0.35)
    assert p_value(Estimate(-0.3, -0.4, 0.0, 9)) == pytest.approx(0.05)
    assert [p_value(Estimate(*one)) for one in ((0, 0, 0, 5), (1, 1, 1, 5), (1, 1, 1, 1))] == [1, 0, None]


def test_equal_systems_are_rarely_told_apart_in_a_whole_table():
    rng, false = np.random.default_rng(0), 0
    for _ in range(100):
        entries = {name: [row(n, f0=value) for n, value in enumerate(rng.normal(0.5, 0.1, 60))] for name in "abcdefgh"}
        false += any(len(tied) < 7 for tied in ties(entries).values())
    assert false <= 15  # 9 % in the long run. Without the correction, half of such tables have a false claim


def test_compare_corrects_for_the_number_of_rivals(tmp_path, capsys):
    spread = np.random.default_rng(0).normal(0, 0.1, 50)
    spread = 0.1 * (spread - spread.mean()) / spread.std()
    values = {"first": 0.5 + 0 * spread, "near": 0.47 + spread, "same": 0.5 + spread, "far": 0.3 + spread}
    paths = [tmp_path / f"{name}.json" for name in values]
    for path, own in zip(paths, values.values(), strict=True):
        result(path.stem, [row(number, f0=value) for number, value in enumerate(own)]).write(path)
    alone, (near, same, far) = timbrezoo.compare(*paths[:2])["score"], timbrezoo.compare(*paths)
    assert alone.p == alone.p_holm == near["score"].p < 0.05 < near["score"].p_holm == 2 * alone.p
    assert same["score"].p > 0.9 and far["score"].p_holm < 1e-6
    assert main(["compare", *map(str, paths), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)["comparisons"][0]
    assert (printed["entry"], printed["metrics"]["score"]) == ("near", vars(near["score"]))
    assert main(["compare", *map(str, paths)]) == 0
    better = [line.split("|")[3].strip() for line in capsys.readouterr().out.splitlines() if line.startswith("| score")]
    assert better == ["-", "-", "first"]


def test_a_suite_that_some_enter_in_part_gets_a_second_ranking(tmp_path):
    results = [
        result("steady", [row(0, f0=0.5), row(1, f0=0.9)]),
        result("patchy", [row(0, f0=0.6), row(1, f0=0.1)]),
        result("choosy", [row(0, f0=0.7), missing(1, "skipped")]),
    ]
    first, _, second = timbrezoo.report(results).partition("The rows that entered all 2 cases")
    assert first.index("choosy") < first.index("patchy") < first.index("steady")
    assert second.index("steady") < second.index("patchy") < second.index("choosy")
    assert "entered all" not in timbrezoo.report(results[:2])
    for one in results:
        one.write(tmp_path / f"{one.method.name}.json")
    site = timbrezoo.leaderboard(tmp_path, tmp_path / "site").parent
    for name in ("index.html", "leaderboard.md", "leaderboard.tex"):
        assert "entered all 2 cases" in (site / name).read_text("utf-8")
    assert "suite,1,steady,2,0,all_cases.score," in (site / "leaderboard.csv").read_text()


def test_only_a_table_without_a_ground_truth_calls_its_timbre_weaker():
    sounds = dict.fromkeys(("output", "content", "reference"), "0" * 16)
    assert "weaker measure" in timbrezoo.report([result("a", [replace(row(0), sounds=sounds)])])
    known = replace(paired(0, 0, 0), sounds=sounds | {"truth": "0" * 16})
    assert "weaker measure" not in timbrezoo.report([result("a", [known])])
