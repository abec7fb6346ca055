"""Results of several suites and versions, side by side."""

import shutil
from dataclasses import replace

import pytest

import timbrezoo
from benchmarks.leaderboard.board import boards_of, prediction_table
from benchmarks.records.result import MethodStamp, Result, SuiteStamp
from benchmarks.reporting.collection import Group
from tests.benchmarks.records.test_aggregation import row
from tests.released.record import RELEASES
from timbrekit.errors import UserError


def test_a_folder_with_two_versions_gives_each_a_table_with_the_newer_first(tmp_path):
    results = shutil.copytree(RELEASES["3c2e2f5"] / "results", tmp_path / "results")
    old = timbrezoo.read_result(results / "mine/ddsp.json")
    replace(old, method=MethodStamp("old too")).write(results / "mine/old too.json")
    new = replace(old, suite=replace(old.suite, version=2), method=MethodStamp("new"))
    new.write(results / "mine/new.json")
    page = timbrezoo.leaderboard(results, tmp_path / "site").read_text("utf-8")
    _, second, first, _ = (tmp_path / "site/leaderboard.md").read_text().split("\n## ")
    assert second.startswith("mine (version 2") and "| new" in second and "| ddsp" not in second
    assert first.startswith("mine (version 1") and "| ddsp" in first and "| new" not in first
    assert '<a href="#suite-mine-version-1">mine (version 1)</a>' in page
    with pytest.raises(UserError, match="version 2 of mine and version 1 of mine"):
        timbrezoo.compare(old, new)


def group(suite, order, version=2):
    """Entries named by letters, from the worst to the best, with a copy below them and an oracle above."""
    entries = [MethodStamp(name, network="adapted" if name == "c" else None) for name in order]
    stamps = [MethodStamp("copy-style", method="copy-style"), *entries, MethodStamp("oracle", "oracle")]
    stamp = SuiteStamp(suite, version, suite)
    return Group([Result(stamp, method, {}, (row(0, f0=0.2 + place / 10),)) for place, method in enumerate(stamps)])


def test_the_prediction_of_real_paired_on_paper():
    """One swap of neighbours among four: Spearman is 1 - 6 * 2 / 60, and Kendall (5 - 1) / 6."""
    groups = [group("solo", "abdcx"), group("poly", "cba"), group("unseen", "ab"), group("ensemble", "abcd", 1)]
    boards = boards_of([*groups, group("real-paired", "abcd")])
    assert boards[0].suite.name == "real-paired"
    lines = prediction_table(boards).splitlines()[2:]
    assert [[cell.strip() for cell in line.strip("|").split("|")] for line in lines] == [
        ["solo", "4", "0.80", "0.67", "c", "adapted", "2 of 4"],
        ["poly", "3", "-1.00", "-1.00", "a", "not stated", "3 of 3"],
        ["unseen", "2", "-", "-", "-", "-", "-"],
    ]
