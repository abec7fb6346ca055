from dataclasses import replace
from pathlib import Path

import pytest

import timbrezoo
from benchmarks.records.result import PUBLISHED
from benchmarks.records.row import Row
from benchmarks.reporting.submissions import faults_of, main

SUBMITTED = Path(__file__).parents[3] / "submissions"


@pytest.fixture(scope="module")
def mine():
    result = timbrezoo.read_result(PUBLISHED / "poly/eq-match.json")
    return replace(result, method=replace(result.method, name="mine", method=None, network=None))


def stored(result, folder):
    result.write(path := folder / result.suite.name / f"{result.method.name}.json")
    return path


def with_rows(result, change):
    return replace(result, cases=tuple(map(change, result.cases)))


def easier(row):
    return replace(row, landmarks={key: [zero, 0.9 * one] for key, (zero, one) in row.landmarks.items()})


def test_a_whole_run_of_a_test_suite_is_accepted_and_one_bad_file_does_not_hide_it(mine, tmp_path, capsys):
    good, bad = stored(mine, tmp_path), tmp_path / "bad.json"
    bad.write_text("{")
    assert main([str(good)]) == 0 and main([str(bad), str(good)]) == 2
    out, err = capsys.readouterr()
    assert out.count("ok: ") == 2 and "bad.json is not a timbrezoo result" in err


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda one: replace(one, suite=replace(one.suite, name="poly-val")), "no published table"),
        (lambda one: replace(one, suite=replace(one.suite, version=1)), "version 1"),
        (lambda one: replace(one, suite=replace(one.suite, fingerprint="0")), "cases differ"),
        (lambda one: replace(one, provenance={"judges": {}}), "different judges"),
        (lambda one: replace(one, method=replace(one.method, name="DDSP")), "name of its own"),
        (lambda one: replace(one, latency_ms=20.0), "--align"),
        (lambda one: replace(one, cases=one.cases[1:]), "whole suite"),
        (lambda one: replace(one, cases=(Row(one.cases[0].id, "skipped"), *one.cases[1:])), "skips cases"),
        (lambda one: with_rows(one, easier), "another scale"),
    ],
)
def test_a_result_that_cannot_be_ranked_is_refused_with_its_cause(mine, tmp_path, change, cause):
    (fault,) = faults_of(stored(change(mine), tmp_path))
    assert cause in fault


def test_an_edited_summary_and_a_misplaced_file_are_refused(mine, tmp_path):
    path = stored(mine, tmp_path)
    edited = path.read_text().replace(f'"score": {{"mean": {mine.summary["score"].mean}', '"score": {"mean": 0.99')
    (tmp_path / "mine.json").write_text(edited)
    misplaced, summary = faults_of(tmp_path / "mine.json")
    assert "poly/mine.json" in misplaced and "not the mean" in summary


@pytest.mark.parametrize("path", sorted(SUBMITTED.glob("*/*.json")), ids=lambda path: path.stem)
def test_each_submitted_result_is_still_comparable(path):
    assert not faults_of(path)
