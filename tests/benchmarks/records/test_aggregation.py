import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import bootstrap

from benchmarks.records.aggregation import Estimate, summarise
from benchmarks.records.result import MethodStamp, Result, SuiteStamp, read_result
from benchmarks.records.row import Row
from benchmarks.reporting.comparison import compare, comparison_table
from benchmarks.reporting.ranking import rank
from benchmarks.reporting.tables import report
from timbrekit.errors import UserError

LANDMARKS = {
    "f0_accuracy": [0.1, 0.9],
    "chroma_similarity": [0.2, 1.0],
    "timbre_triplet": [0.8, 0.0],
    "classifier_accuracy": [0.0, 0.8],
}


def row(name, f0=0.5, chroma=0.8, triplet=0.6, classifier=1.0):
    return Row(
        str(name), "ok", dict(zip(LANDMARKS, (f0, chroma, triplet, classifier), strict=True)), landmarks=LANDMARKS
    )


def missing(name, status):
    return Row(str(name), status, reason="because")


def result(name, rows, kind="reference-driven"):
    return Result(SuiteStamp("suite", 1, "abc"), MethodStamp(name, kind), {}, tuple(rows))


def ranking(rows):
    return [summarise(rows)[key].mean for key in ("content", "timbre", "score")]


def test_the_score_on_paper():
    # content: (0.5 + 0.75) / 2. timbre: (0.25 + 1.25, clipped to 1) / 2.
    assert ranking([row(0, f0=0.3), row(1, f0=0.7)]) == [0.625, 0.625, 0.390625]


def test_a_failure_counts_as_zero_and_a_skip_not_at_all():
    rows = [row(0), missing(1, "failed"), missing(2, "skipped")]
    assert ranking(rows)[:2] == [0.3125, 0.3125]
    assert (summarise(rows)["score"].n, summarise(rows)["f0_accuracy"]) == (2, Estimate(0.5, 0.5, 0.5, 1))
    assert (ranking(rows[1:]), ranking(rows[2:])) == ([0, 0, 0], [None] * 3)


def test_a_target_with_no_class_leaves_timbre_to_the_triplet_network():
    assert ranking([row(0, classifier=None)])[1] == 0.25


def test_landmarks_that_make_no_scale_give_no_value():
    flat = replace(row(0), landmarks={**LANDMARKS, "timbre_triplet": [0.0, 0.0], "classifier_accuracy": [0.9, 0.2]})
    assert ranking([flat]) == [0.625, None, None]


def test_cases_of_several_voices_bring_multipitch_f1():
    chord = Row("1", "ok", {"multipitch_f1": 0.6}, landmarks={"multipitch_f1": [0.1, 0.7]})
    # The mean 0.55 between the mean landmarks 0.1 and 0.8; chroma comes from the other case alone.
    assert ranking([row(0), chord])[0] == pytest.approx((0.45 / 0.7 + 0.75) / 2, abs=1e-6)


@given(st.lists(st.tuples(*[st.floats(0, 1)] * 4), min_size=1, max_size=6))
def test_failing_never_helps_and_order_never_matters(cases):
    rows = [row(number, *values) for number, values in enumerate(cases)]
    score = summarise(rows)["score"]
    assert 0 <= score.low <= score.mean <= score.high <= 1
    assert summarise(rows[::-1]) == summarise(rows)
    assert ranking([*rows, missing("x", "failed")])[2] <= score.mean


def test_the_interval_is_scipys():
    values = np.random.default_rng(0).gamma(2, 3, 96)
    ours = summarise([Row(str(number), "ok", {"lsd": value}) for number, value in enumerate(values)])["lsd"]
    theirs = bootstrap([values], np.mean, method="percentile", random_state=0).confidence_interval
    assert (ours.low, ours.high) == pytest.approx(theirs, abs=0.06)


def test_skipping_the_hard_cases_wins_nothing():
    everywhere = result("everywhere", [row(0, f0=0.9), row(1, f0=0, chroma=0)])
    choosy = result("choosy", [row(0, f0=0.8), missing(1, "skipped")])
    absent = result("absent", [missing(0, "skipped"), missing(1, "skipped")])
    oracle = result("oracle", [row(0, 0.9, 1, 0, 0.8), row(1, 0.9, 1, 0, 0.8)], "oracle")
    standings = rank([absent, choosy, everywhere, oracle])
    order = [(one.result.method.name, one.rank) for one in standings.rows]
    assert order == [("oracle", None), ("everywhere", 1), ("choosy", 2), ("absent", None)]
    assert "ranked on the 1 of 2 cases" in report([absent, choosy, everywhere])


def test_other_suites_or_judges_are_not_ranked_together():
    one = result("one", [row(0)])
    for other in (replace(one, suite=SuiteStamp("suite", 1, "xyz")), replace(one, provenance={"judges": "new"})):
        with pytest.raises(UserError, match="differ"):
            rank([one, other])


def test_a_result_is_stored_in_the_designed_format_and_comes_back(tmp_path):
    written = result("one", [row(0), missing(1, "failed")])
    written.write(tmp_path / "one.json")
    stored = json.loads((tmp_path / "one.json").read_text())
    assert list(stored) == ["format", "suite", "method", "provenance", "latency_ms", "distances", "cases", "summary"]
    assert stored["cases"][1] == {"id": "1", "status": "failed", "metrics": {}, "reason": "because"}
    assert stored["summary"]["lsd"] == {"mean": None, "low": None, "high": None, "n": 0}
    assert read_result(tmp_path / "one.json") == written


@pytest.mark.parametrize(
    ("text", "cause"), [('{"format": 4}', "Upgrade"), ("[1]", "not a"), ('{"format": NaN}', "NaN")]
)
def test_a_foreign_result_is_refused(tmp_path, text, cause):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(UserError, match=cause):
        read_result(tmp_path / "r.json")


def test_a_paired_interval_is_scipys_and_sees_what_two_separate_ones_cannot():
    hard, gain = np.random.default_rng(0).uniform([[0.2], [0]], [[0.7], [0.04]], (2, 40))
    first = result("first", [row(number, f0=value) for number, value in enumerate(hard + gain)] + [row("alone", f0=9)])
    second = result("second", [row(number, f0=value) for number, value in enumerate(hard)][::-1])
    found, expected = compare(first, second), bootstrap([gain], np.mean, method="percentile", rng=0).confidence_interval
    assert list(vars(found["f0_accuracy"]).values())[:4] == pytest.approx([gain.mean(), *expected, 40], abs=3e-4)
    assert found["score"].mean == pytest.approx(gain.mean() / 0.8 / 2 * 0.625, abs=1e-5) and found["score"].low > 0
    assert second.summary["f0_accuracy"].high > (hard + gain).mean()
    for pair in ((first, second), (second, first)):
        lines = [line.split("|") for line in comparison_table(*pair).splitlines() if line.startswith("|")]
        better = {cells[1].strip(): cells[3].strip() for cells in lines}
        assert (better["score"], better["timbre"]) == ("first", "-")


def test_results_with_nothing_in_common_are_not_compared():
    first = result("first", [row(0), missing(1, "skipped")])
    with pytest.raises(UserError, match="no case in common"):
        compare(first, result("second", [missing(0, "skipped"), row(1)]))
    with pytest.raises(UserError, match="fingerprint"):
        compare(first, replace(first, suite=SuiteStamp("suite", 1, "other")))
