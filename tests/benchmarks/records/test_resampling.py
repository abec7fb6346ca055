from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import timbrezoo
from benchmarks.leaderboard.board import boards_of
from benchmarks.records.aggregation import crossed_mean, differences, mean_of, summarise, ties
from benchmarks.records.bootstrap import case_weights, interval, shared_recordings
from benchmarks.records.row import Row
from benchmarks.records.score import ranking_values
from benchmarks.reporting.collection import Group
from benchmarks.suites.lookup import find_suite
from benchmarks.suites.real import real_cases
from benchmarks.suites.rendered import SOLO_TARGETS
from tests.benchmarks.records.test_aggregation import result, row


def recorded(plain, content, reference, target=None):
    return replace(plain, recordings={"content": f"{content:016x}", "reference": f"f{reference:015x}"}, target=target)


def coverage(weights, values):
    means = weights @ values / weights.sum(axis=1, keepdims=True)
    return np.mean([low < 0 < high for low, high in map(interval, means.T)])


@pytest.mark.parametrize(("spreads", "most_over_cases"), [((0, 0, 1), 1), ((1, 1, 1), 0.8), ((0, 1, 0.3), 0.75)])
def test_intervals_on_the_cases_of_real_cover_the_true_mean(spreads, most_over_cases):
    """A value is the sum of its content's recording's effect, its reference's, and noise. Each has a mean of 0."""
    pairs, rng = (
        [(case.content.recording, case.reference.recording) for case in real_cases("real")],
        np.random.default_rng(0),
    )
    effects = [
        rng.normal(size=(96, 500))[np.unique(names, return_inverse=True)[1]] for names in zip(*pairs, strict=True)
    ]
    values = np.tensordot(spreads, [*effects, rng.normal(size=(96, 500))], 1)
    assert 0.9 <= coverage(case_weights(pairs), values) < 1
    assert coverage(case_weights([()] * 96), values) <= most_over_cases


@pytest.mark.slow
@pytest.mark.parametrize("targets", [SOLO_TARGETS, None], ids=["ranked", "all"])
@pytest.mark.parametrize("noise", [0.3, 1, 3])
def test_the_scores_interval_on_real_paired_covers_the_true_score(targets, noise):
    """Each recording has its own distance from a copy, and its own share of that which the method leaves."""
    cases = [case for case in real_cases("real-paired") if not targets or case.target in targets]
    pairs, rng = [(case.content.recording, case.reference.recording) for case in cases], np.random.default_rng(0)
    places, weights = np.unique(pairs, return_inverse=True)[1].reshape(-1, 2).T, case_weights(pairs)

    def draw(truths, references):
        effects = rng.normal(size=(3, 1 + max(truths.max(), references.max())))
        own = (effects[:, truths] + effects[:, references]) / 2 + noise * rng.normal(size=(3, len(truths)))
        hard, spectra, judge = own / np.hypot(1, noise)
        anchors = 7 * np.exp(0.15 * hard), 0.06 * np.exp(0.4 * hard)
        left = anchors[0] * 0.82 * np.exp(0.12 * spectra), anchors[1] * 0.25 * np.exp(0.6 * judge)
        keys = ("mrstft", "masked_triplet")
        return [
            Row("", "ok", dict(zip(keys, values, strict=True)), landmarks={keys[0]: [copy, 0], keys[1]: [other, 0]})
            for *values, copy, other in zip(*left, *anchors, strict=True)
        ]

    many = np.arange(40_000)
    others = np.where(np.resize(places[0] == places[1], len(many)), many, many + len(many))
    true = ranking_values(draw(many, others), np.ones((1, len(many))))["timbre"][0]
    intervals = [interval(ranking_values(draw(*places), weights)["timbre"]) for _ in range(300)]
    assert 0.92 <= np.mean([low < true < high for low, high in intervals]) < 1


def test_copies_of_a_case_add_no_precision():
    values = np.random.default_rng(0).uniform(size=20)
    rows = [recorded(row(f"{n:02}-{copy}", f0=value), n, 0) for n, value in enumerate(values) for copy in range(5)]
    found, once = summarise(rows)["f0_accuracy"], mean_of(values)
    assert (found.low, found.high) == pytest.approx((once.low, once.high))


@pytest.mark.parametrize("references", [1, 2, 20])
def test_recordings_that_agree_give_the_interval_over_cases(references):
    """With two references, each one's cases have the same mean, so resampling those two alone would give no width."""
    plain = [row(f"{number:02}", f0=number // 2 / 10) for number in range(20)]
    shared = [recorded(one, number, number % references) for number, one in enumerate(plain)]
    assert summarise(shared) == summarise(plain)


def test_a_lead_on_one_recording_is_a_tie_and_its_target_has_no_interval():
    def rows(lead, shared):
        plain = [row(number, f0=0.5 + lead * (number < 12)) for number in range(40)]
        marked = [recorded(one, n, 0 if n < 12 else n, "trumpet" if n < 12 else "cello") for n, one in enumerate(plain)]
        return marked if shared else plain

    for shared in (False, True):
        better, worse = rows(0.3, shared), rows(0, shared)
        found = differences(better, worse)
        assert found["score"].excludes_zero == found["f0_accuracy"].excludes_zero == (not shared)
        assert bool(ties({"a": better, "b": worse})["a"]) == shared
    assert "(trumpet has 1)" in timbrezoo.report([result("a", better)])
    scores = boards_of([Group([result("a", better)])])[0].by_target
    assert scores["trumpet"]["a"].low is None and scores["cello"]["a"].low is not None


def test_listeners_answers_are_resampled_by_recording_too():
    listeners, cases = zip(*((str(who), str(case)) for who in range(5) for case in range(24)), strict=True)
    values, recordings = [float(int(case) < 12) for case in cases], {case: [str(int(case) < 12)] for case in cases}
    assert crossed_mean(values, listeners, cases).low > 0.25
    assert crossed_mean(values, listeners, cases, recordings=recordings).low == 0


def test_a_users_table_stores_its_recordings_only_if_cases_share_one(clips):
    lines = ["id,content,reference", "a,content.wav,reference.wav", "b,truth.wav,reference.wav"]
    Path("mine.csv").write_text("\n".join(lines))
    first, second = timbrezoo.benchmark("mine.csv", "copy-content")[0].cases
    assert first.recordings["reference"] == second.recordings["reference"] != first.recordings["content"]
    assert timbrezoo.benchmark("mine.csv", "copy-content", limit=1)[0].cases[0].recordings is None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["solo", "poly", "unseen", "ensemble"])
def test_a_rendered_suite_shares_no_recording(name):
    assert not shared_recordings((case.content.recording, case.reference.recording) for case in find_suite(name).cases)
