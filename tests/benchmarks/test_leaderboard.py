import csv
from dataclasses import replace

import pytest

import timbrezoo
from benchmarks.result import SuiteStamp
from tests.benchmarks.test_ranking import result, row
from timbrekit.errors import UserError


def test_the_tables_hold_the_figures_and_names_stay_text(tmp_path):
    result("=1+1", [row(0)]).write(tmp_path / "suite" / "a.json")
    result("<b>x</b>", [row(0, f0=0.9)]).write(tmp_path / "suite" / "b.json")
    page = timbrezoo.leaderboard([tmp_path], tmp_path / "site")
    assert "&lt;b&gt;x" in page.read_text() and "<b>" not in page.read_text() and "proxies" in page.read_text()
    rows = csv.DictReader(page.with_name("leaderboard.csv").read_text().splitlines())
    scores = [(one["rank"], one["entry"], float(one["mean"])) for one in rows if one["metric"] == "score"]
    assert scores == [("1", "<b>x</b>", 0.546875), ("2", "'=1+1", 0.390625)]
    assert "0.391" in page.with_name("leaderboard.md").read_text()


def test_results_of_two_fingerprints_are_refused(tmp_path):
    result("a", [row(0)]).write(tmp_path / "a.json")
    replace(result("b", [row(0)]), suite=SuiteStamp("suite", 1, "other")).write(tmp_path / "b.json")
    with pytest.raises(UserError, match="fingerprint"):
        timbrezoo.leaderboard([tmp_path], tmp_path / "site")
