"""Every table says whose network a row has, and the site filters by it."""

import csv
import json
import re
import shutil
import sys
from dataclasses import replace
from itertools import groupby
from unittest.mock import MagicMock
from xml.etree import ElementTree

import pytest

import timbrezoo
from benchmarks.leaderboard import readme
from benchmarks.records.result import MethodStamp
from benchmarks.reporting.caveats import NETWORK_NOTE, with_networks
from benchmarks.reporting.comparison import comparison_table
from benchmarks.reporting.wandb_logging import log_benchmark
from tests.benchmarks.records.test_aggregation import result, row
from tests.released.record import RELEASES

# From the best to the worst.
STATED = {
    "ddsp": "adapted",
    "timbretron+published+griffin-lim": "published",
    "graft": "ours",
    "ddsp+published": "published",
    "eq-match": "baseline",
    "mine": None,
}
SHOWN = {name: network or "not stated" for name, network in STATED.items()}
RESULTS = [
    replace(
        result(name, [replace(row(one, f0=0.9 - place / 10), target=one) for one in ("oboe", "harp")]),
        method=MethodStamp(name, network=network),
    )
    for place, (name, network) in enumerate(STATED.items())
]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("networks")
    for one in RESULTS:
        one.write(folder / f"{one.method.name}.json")
    return timbrezoo.leaderboard(folder, folder / "site").parent


def tables_in(markdown):
    """Each table as a list of dictionaries."""
    for block in re.findall(r"(?:^\|.*\n?)+", markdown, re.MULTILINE):
        header, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in block.splitlines())
        yield [dict(zip(header, cells, strict=True)) for cells in rows]


def networks_in(markdown):
    return [{one["entry"]: one["network"] for one in rows} for rows in tables_in(markdown) if "entry" in rows[0]]


def test_the_column_follows_the_entry_and_a_floor_has_none():
    rows = [["rank", "entry", "kad"], ["1", "a", "2"], ["2", "b", "3"], ["-", "(floor)", "1"]]
    found = with_networks(rows, {"a": "ours", "b": None})
    assert [one[2] for one in found] == ["network", "ours", "not stated", "-"] and found[1] == ["1", "a", "ours", "2"]


def test_the_printed_tables_and_the_markdown_give_every_rows_network_and_explain_it_once(site):
    aligned = replace(RESULTS[0], latency_ms=12)
    for text, wanted in [
        (timbrezoo.report(RESULTS), [SHOWN] * 2),
        (timbrezoo.report([aligned]), [{"ddsp (aligned by 12 ms)": "adapted"}] * 2),
        ((site / "leaderboard.md").read_text(), [SHOWN] * 3),
    ]:
        assert networks_in(text) == wanted and text.count(NETWORK_NOTE) == 1


def test_a_comparison_opens_with_both_networks():
    text = comparison_table(RESULTS[3], RESULTS[5])
    assert text.startswith("The network of ddsp+published is published, and that of mine is not stated.")
    assert text.count(NETWORK_NOTE) == 1


def test_the_papers_own_results_are_not_put_under_an_adapted_network(site):
    *_, papers = tables_in(text := (site / "leaderboard.md").read_text())
    assert {one["network"] for one in papers} == {"published"} and "belong to no entry" in text


def test_the_csv_has_it_last_and_the_released_columns_where_they_were(site):
    header, *rows = csv.reader((site / "leaderboard.csv").read_text().splitlines())
    assert ",".join(header).startswith("suite,rank,entry,cases,failed,metric,mean,low,high,n,fingerprint,table,")
    assert header[-1] == "network" and {len(one) for one in rows} == {len(header)}
    assert {(one[2], one[-1]) for one in rows} == set(SHOWN.items())


def test_the_latex_and_the_plot_give_it_beside_each_whole_name(site):
    tables = (site / "leaderboard.tex").read_text().split(r"\begin{table*}")[1:]
    plot = "".join(ElementTree.parse(site / "plots/suite.svg").getroot().itertext())
    assert len(tables) == 3 and NETWORK_NOTE in tables[0]
    for name, network in SHOWN.items():
        assert all(f"{name} & {network} &" in table for table in tables) and f". {name} ({network})" in plot


def test_wandbs_tables_have_it_last(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "wandb", wandb := MagicMock())
    log_benchmark("project", RESULTS, tmp_path)
    assert [call.kwargs["columns"][-1] for call in wandb.Table.call_args_list] == ["network"] * 2
    rows, count = [call.args for call in wandb.Table().add_data.call_args_list], len(SHOWN)
    assert {one[1]: one[-1] for one in rows[:count]} == {one[0]: one[-1] for one in rows[count:]} == SHOWN


def test_the_readme_keeps_the_networks_apart_however_often_it_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(readme, "README", page := tmp_path / "README.md")
    monkeypatch.setattr(readme, "PUBLISHED", readme.PUBLISHED / "real-paired")
    page.write_text("Before.\n\n| rank | entry |\n| - | - |\n| 1 | old |\n\nAfter.\n")
    page.write_text(text := readme.updated_readme(), "utf-8")
    rows = [[cell.strip() for cell in line.split("|")[3:5]] for line in text.splitlines()[4:-2]]
    groups = [network for network, _ in groupby(network for network, _ in rows)]
    assert groups == ["", "published", "", "adapted", "", "ours", "", "baseline"]
    papers = {paper for network, paper in rows if network in ("published", "adapted")}
    assert len(papers) == 6  # the five, and DDSP
    assert all(re.fullmatch(r"\[\w+ \d{4}\]\(https://arxiv.org/abs/[\d.]+\)", paper) for paper in papers)
    assert text.endswith("|\n\nAfter.\n")
    assert readme.updated_readme() == text


def test_findings_that_state_no_network_get_a_rows_only_if_listeners_heard_its_outputs(tmp_path):
    results = shutil.copytree(RELEASES["3c2e2f5"] / "results", tmp_path / "results")
    (path,) = results.glob("mine/*.listening.json")

    def shown():
        timbrezoo.leaderboard(results, tmp_path / "site", cases=0)
        return networks_in((tmp_path / "site/leaderboard.md").read_text().partition("### Listeners")[2])[0]

    assert shown() == {"ddsp": "adapted", "oracle": "baseline"}
    stored = json.loads(path.read_text())
    stored["heard"]["ddsp"] = dict.fromkeys(stored["heard"]["ddsp"], "0" * 16)
    path.write_text(json.dumps(stored))
    assert shown() == {"ddsp": "not stated", "oracle": "baseline"}


def test_the_keyboard_filters_every_table_and_sorting_and_ranks_hold(tab, site):
    def shown(table, cell="th"):
        return tab.locator(f"table.{table} tbody tr:visible > {cell}").all_inner_texts()

    tab.goto((site / "index.html").as_uri())
    tab.get_by_role("link", name="The metrics").press("Tab")
    tab.keyboard.press("Space")
    published = ["timbretron+published+griffin-lim", "ddsp+published"]
    assert all(shown(table) == published for table in ("ranking", "targets", "metrics", "training"))
    assert shown("ranking", ":nth-child(3)") == ["2", "4"]
    assert "2 of 6. Ranks, ties and the plot stay those of the whole table" in tab.locator("#filter").inner_text()
    tab.locator("table.ranking").get_by_role("button", name="entry").press("Enter")
    assert shown("ranking") == published[::-1]
    tab.get_by_label("not stated").press("Space")
    assert shown("ranking") == ["ddsp+published", "mine", published[0]]
    tab.get_by_label("published").press("Space")
    tab.get_by_role("link", name="The papers").click()
    tab.locator("#filter").wait_for(state="hidden")
    assert "ss-vq-vae" in shown("papers")
    tab.go_back()
    tab.get_by_label("not stated").press("Space")
    assert shown("ranking") == sorted(SHOWN)


def test_without_javascript_every_row_shows_and_no_dead_filter(tab, site):
    plain = tab.context.browser.new_page(java_script_enabled=False, offline=True)
    plain.goto((site / "index.html").as_uri())
    cells = plain.locator("table.ranking tbody tr:visible > :nth-child(2)").all_inner_texts()
    assert cells == list(SHOWN.values()) and plain.locator("#filter").is_hidden()
    assert plain.locator("body").inner_text().count(NETWORK_NOTE) == 1


def test_the_players_are_filtered_too_and_play_an_entry_with_a_plus(tab, small_run, tmp_path):
    results, name = shutil.copytree(small_run / "mine", tmp_path / "mine"), "ddsp+published+x"
    (results / "eq-match").rename(results / name)
    old = timbrezoo.read_result(results / "eq-match.json")
    replace(old, method=MethodStamp(name, network="published")).write(results / "eq-match.json")
    RESULTS[0].write(results / "another suite.json")
    tab.goto(timbrezoo.leaderboard(results, tmp_path / "site").as_uri())
    tab.get_by_role("checkbox", name="published").check()
    tab.get_by_label("Case", exact=True).select_option("tune #2")
    (caption,) = tab.locator(".outputs figcaption:visible").all_inner_texts()
    assert caption.startswith(f"{name}\nnetwork: published") and tab.locator(".inputs figure:visible").count() == 3
    tab.wait_for_function("name => document.querySelector(`[aria-label='${name}']`).duration > 0", arg=name)
    assert not [path for path in (tmp_path / "site").rglob("*") if "+" in path.name]
    assert not tab.locator(".emptied:visible").count()
    tab.get_by_role("link", name="suite").click()
    tab.locator("#suite-suite .emptied").first.wait_for()
