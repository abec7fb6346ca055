import csv
import json
import shutil
import subprocess
from dataclasses import replace
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from scipy.stats import bootstrap

import timbrezoo
from benchmarks.leaderboard.board import Facts, facts_of
from benchmarks.leaderboard.exports import in_latex, in_markdown, markdown_table
from benchmarks.records.result import SuiteStamp
from benchmarks.reporting.ranking import rank
from benchmarks.reporting.tables import as_ranges
from tests.benchmarks.records.test_aggregation import missing, result, row
from timbrekit.errors import UserError

AWKWARD = r"[x](y) <b>*z*</b> _u_ a|b \input{/x} 5% $1 #2 &amp; ~^ `c` --"


def built(folder, *results):
    for number, one in enumerate(results):
        one.write(folder / "suite" / f"{number}.json")
    return timbrezoo.leaderboard(folder, folder / "site")


def scores(page):
    rows = csv.DictReader(page.with_name("leaderboard.csv").read_text("utf-8").splitlines())
    return [(one["table"], one["rank"], one["entry"], float(one["mean"])) for one in rows if one["metric"] == "score"]


def test_every_format_holds_the_values_and_names_stay_text(tmp_path):
    page = built(tmp_path, result("=1+1", [row(0)]), result("<b>x</b>", [row(0, f0=0.9)]))
    assert "&lt;b&gt;x" in page.read_text() and "<b>" not in page.read_text() and "proxies" in page.read_text()
    assert scores(page) == [("suite", "1", "<b>x</b>", 0.546875), ("suite", "2", "'=1+1", 0.390625)]
    assert r"| \<b\>x\</b\> | not stated | 0.547" in page.with_name("leaderboard.md").read_text()
    assert r"1 & \textless{}b\textgreater{}x" in page.with_name("leaderboard.tex").read_text()
    assert "1. <b>x</b>" in ElementTree.parse(tmp_path / "site/plots/suite.svg").getroot().itertext()


@given(st.text(st.sampled_from(AWKWARD + "!+.:1w"), min_size=1, max_size=20))
@example(AWKWARD)
@example("1. x")
@example("- x")
@example("[0.1, 0.2](x)")
@example(r"a\|b")
def test_a_markdown_reader_gives_back_the_very_text(text):
    reader, wanted = MarkdownIt("commonmark").enable(["table", "strikethrough"]), " ".join(text.split())
    cell = reader.render(markdown_table([["x"], [f"{text}"]])).partition("<td>")[2].partition("</td>")[0]
    assert "<" not in cell and unescape(cell) == wanted
    item = reader.render(f"- {in_markdown(f'{text} failed')}").removeprefix("<ul>\n<li>").removesuffix("</li>\n</ul>\n")
    assert "<" not in item and unescape(item) == f"{wanted} failed".strip()


def test_latex_on_paper():
    assert in_latex("[a_b] \\end{x}\n5% --") == r"{[}a\_b{]} \textbackslash{}end\{x\} 5\% -{}-"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex")
def test_the_latex_compiles(tmp_path):
    built(tmp_path, replace(result(AWKWARD, [row(0), row(1)]), suite=SuiteStamp(AWKWARD, 1, "é")))
    head = r"\documentclass{article}\usepackage{booktabs}\usepackage[T1]{fontenc}"
    (tmp_path / "paper.tex").write_text(head + r"\begin{document}\input{site/leaderboard}\end{document}")
    subprocess.run(["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"], cwd=tmp_path, check=True)
    assert (tmp_path / "paper.pdf").is_file()


def test_a_tie_is_what_scipys_paired_bootstrap_cannot_tell_apart():
    """All three intervals overlap, but `steady` is a little worse than `best` on every case."""
    rng = np.random.default_rng(0)
    best = rng.uniform(0.3, 0.7, 40)
    pitches = {"best": best, "steady": best - 0.01, "noisy": rng.permutation(best) - 0.02}
    rows = rank([result(name, map(row, range(40), own)) for name, own in pitches.items()]).rows
    assert [(one.name, one.tied_with) for one in rows] == [("best", (3,)), ("steady", (3,)), ("noisy", (1, 2))]
    assert rows[0].summary["score"].low < rows[1].summary["score"].high
    for other, tied in (("steady", False), ("noisy", True)):
        low, high = bootstrap([best - pitches[other]], np.mean, method="percentile", rng=rng).confidence_interval
        assert (low < 0 < high) == tied
    assert as_ranges([1, 2, 4, 5, 6, 9]) == "1, 2, 4-6, 9"


def test_the_score_by_target_on_paper(tmp_path):
    page = built(tmp_path, result("a", [replace(row(0), target="oboe"), replace(row(1, f0=0.9), target="harp")]))
    assert "| entry | network    | harp  | oboe  |" in (text := page.with_name("leaderboard.md").read_text())
    assert "| a     | not stated | 0.547 | 0.391 |" in text


@pytest.mark.parametrize(
    ("change", "why"),
    [({"suite": SuiteStamp("suite", 1, "other")}, "fingerprint other"), ({"provenance": {"judges": 2}}, "judges")],
)
def test_results_that_differ_are_never_ranked_together(tmp_path, caplog, change, why):
    one, other = result("a", [row(0)]), replace(result("b", [row(0, f0=0.9)]), **change)
    page = built(tmp_path, one, other)
    assert [found[:3] for found in scores(page)] == [("suite", "1", "a"), ("suite-2", "1", "b")]
    assert why in caplog.text and why in page.read_text().partition('class="warning"')[2][:300]
    with pytest.raises(UserError, match=why):
        timbrezoo.report([one, other])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"format": 3', '"format": 4'),
        ('"network": null', '"network": "paper"'),
        ('"status": "ok"', '"status": "ok", "credits": {"content": "nobody"}'),
        ('"status": "ok"', '"status": "ok", "recordings": {"content": 1}'),
        ('"cases": [', '"cases": '),
        ('"name": "bad"', '"name": 7'),
        ('"name": "bad"', r'"name": "\ud800"'),
        ('"id": "1"', '"id": 1'),
        ('"id": "1"', '"id": "0"'),
        ("0.5", "1e999"),
        ("0.5", "1e300"),
        ("[0.1, 0.9]", "[0.1]"),
        ('"status": "ok"', '"status": "ok", "sounds": {"content": "../../x"}'),
        ('{"format"', "[" * 100_000),
    ],
    ids=lambda text: text[:30],
)
def test_a_damaged_or_newer_file_is_named_and_the_rest_are_shown(tmp_path, caplog, old, new):
    result("bad", [row(0), row(1)]).write(bad := tmp_path / "bad.json")
    bad.write_text(bad.read_text().replace(old, new))
    page = built(tmp_path, result("good", [row(0)]))
    assert [found[2] for found in scores(page)] == ["good"] and str(bad) in caplog.text
    assert "Left out: bad.json" in page.read_text() and str(tmp_path) not in page.read_text()
    with pytest.raises(UserError, match=r"bad\.json"):
        timbrezoo.leaderboard(bad, tmp_path / "site")


def test_results_with_next_to_nothing_in_them_are_shown(tmp_path):
    bare = {"format": 1, "suite": vars(result("", []).suite), "method": {"name": "bare"}, "provenance": {"weights": 3}}
    (tmp_path / "bare.json").write_text(json.dumps(bare | {"cases": [{"id": "0", "status": "ok", "metrics": {}}]}))
    text = built(tmp_path, result("none", []), result("broken", [missing("case-7", "failed")])).read_text()
    assert ">bare<" in text and "none entered no case" in text and "case-7: because" in text


def test_no_name_steers_a_file_out_of_the_site(tmp_path):
    odd = replace(
        result("../../up", [replace(row("../x"), sounds={"output": "0" * 16})]), suite=SuiteStamp("../..", 1, "")
    )
    built(tmp_path / "in", odd)
    made = {str(path.relative_to(tmp_path / "in")) for path in tmp_path.rglob("*") if path.is_file()}
    tables = {f"site/leaderboard.{end}" for end in ("md", "csv", "tex")}
    assert made == {"suite/0.json", "site/index.html", "site/plots/suite.svg", *tables}


def test_a_copy_counts_once_but_two_results_of_one_entry_are_refused(tmp_path):
    assert len(scores(built(tmp_path, result("a", [row(0)]), result("a", [row(0)])))) == 1
    with pytest.raises(UserError, match="second result of a"):
        built(tmp_path, result("a", [row(0)]), result("a", [row(0, f0=0.9)]))


def test_a_file_that_serves_two_targets_counts_once_in_the_budget():
    data = {"corpus": "bach", "minutes": 9.6, "soundfonts": {"Tim": "x"}}
    file = {"sha256": "a", "parameters": 5, "recipe": {"steps": 10, "seconds": 90, "devices": "1 x cpu", "data": data}}
    weights = {"piano": file, "guitar": file, "oboe": file | {"sha256": "b", "parameters": 7}}
    provenance = {"weights": weights, "timing": {"seconds": 2, "audio_seconds": 9}}
    found = facts_of(replace(result("a", []), provenance=provenance))
    assert found == Facts(7, 2, "bach, rendered with Tim: up to 10 min a file", 20, 3.0, "1 x cpu", 4.5)
