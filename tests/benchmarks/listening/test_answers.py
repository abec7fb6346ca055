"""Every answer here is simulated."""

import codecs
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import bootstrap

import timbrezoo
from benchmarks.listening.analysis import instrument_named
from benchmarks.listening.key import Judged, Key, Trial, read_key
from benchmarks.records.aggregation import Estimate, crossed_mean
from benchmarks.records.result import SuiteStamp
from benchmarks.reporting.listening import KINDS, read_findings
from tests.benchmarks.records.test_aggregation import result, row
from timbrekit.errors import UserError
from timbrezoo.cli import main

HEADER = "test,listener,trial,question,answer"
PROXY = {"x": [1, 1, 1, 0], "y": [1, 0, 0, 0], "z": [0, 0, 0, 0]}


@pytest.fixture
def read(tmp_path):
    """Reads answers to a test of the entries x, y and z on four cases. The trial `sx0` is of similarity, x, case 0."""
    trials = [
        Trial(f"{kind[0]}{name}{case}", kind, str(case), [""] * len(KINDS[kind].labels), [name])
        for kind in ("similarity", "naming", "opinion")
        for name in PROXY
        for case in range(4)
    ]
    trials += [Trial(pair, "ab", "0", [""] * 3, list(pair)) for pair in ("xy", "yx")]
    trials.append(Trial("check", "ab", "0", [""] * 3, anchor="reference as a", right={"closer": ["a"]}))
    judged = {
        name: {str(case): Judged("", "violin", {"amt_instrument": one}) for case, one in enumerate(own)}
        for name, own in PROXY.items()
    }
    networks = {"x": "published", "y": "adapted", "z": None}
    Key("test1", SuiteStamp("suite", 1, "abc"), trials, judged, networks=networks).write(tmp_path / "test")

    def findings(*files):
        for number, data in enumerate(files):
            (tmp_path / f"{number}.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
        names = [tmp_path / f"{number}.csv" for number in range(len(files))]
        return timbrezoo.read_listening_test(tmp_path / "test", names, tmp_path / "results")

    return findings


def sheet(**listeners):
    rows = [f"test1,{name},{row}" for name, own in listeners.items() for row in ["check,closer,a", *own]]
    return "\n".join([HEADER, *rows]) + "\n"


PLAIN = sheet(
    ann=["sx0,instrument,similar", "sx1,instrument,unsure", "ox0,target_score,5", "nx0,name,a Fiddle", "xy,closer,a"],
    bob=["sx0,instrument,very similar", "sx1,instrument,different", "ox0,target_score,2", "nx0,name,'=café"],
    cy=["yx,closer,b", "xy,closer,same", "ox1,target_score,4"],
)


def test_the_findings_on_paper(read, tmp_path):
    found = read(PLAIN)
    means = {key: (one.mean, one.n) for key, one in found.figures["x"].items()}
    assert means == {"instrument": (0.5, 4), "target_score": (3.666667, 3), "name": (0.5, 2), "closer": (0.833333, 3)}
    assert found.figures["y"]["closer"].mean == 0.166667
    assert found.tables()["Which is closer to the target"][1] == ["x against y", "0.667", "0.333", "0.000", "3"]
    assert found.tables()["How alike the instruments are"][1] == ["x", *["0.250"] * 4, "4"]
    assert found.tables()["The names given most"][1] == ["x", "=café (1), violin (1)"]
    assert read_findings(path := tmp_path / "results/suite/test1.listening.json") == found
    assert "ann" not in path.read_text()


def test_the_findings_give_each_entrys_network_and_both_of_a_pair(read, tmp_path):
    tables = read(PLAIN).tables_with_networks()
    means = tables["Fractions of answers, and mean opinion scores"]
    assert [row[:2] for row in means[1:]] == [["x", "published"], ["y", "adapted"], ["z", "not stated"]]
    assert tables["Which is closer to the target"][1][:2] == ["x against y", "published against adapted"]
    path = tmp_path / "results/suite/test1.listening.json"
    assert "| published against adapted |" in read_findings(path).report()
    path.write_text(path.read_text().replace('"adapted"', '"paper"'))
    with pytest.raises(UserError, match="a network is not one of"):
        read_findings(path)


def test_agreement_on_paper(read):
    """Of 12 outputs both say yes to 3 and no to 7; each says yes to 4. Chance level is 5/9, so kappa is 5/8."""
    people = {"x": [1, 1, 1, 0], "y": [0, 0, 0, 0], "z": [1, 0, 0, 0]}
    said = ["different", "similar"]
    rows = [f"s{name}{case},instrument,{said[one]}" for name, own in people.items() for case, one in enumerate(own)]
    found = read(sheet(ann=rows))
    (agreement,) = found.agreements
    assert (agreement.proxy, agreement.share.mean, agreement.share.n) == ("amt_instrument", 0.833333, 12)
    assert (agreement.kappa, agreement.spearman) == (0.625, 0.5)
    assert found.figures["x"]["instrument"] == Estimate(0.75, None, None, 4)


def test_intervals_are_scipys_and_a_listeners_repeats_do_not_narrow_them():
    rng = np.random.default_rng(1)
    scores, names = rng.integers(1, 6, 60), np.arange(60).astype(str)
    wanted = bootstrap([scores], np.mean, method="percentile", rng=rng).confidence_interval
    for repeats in (1, 10):
        found = crossed_mean(np.repeat(scores, repeats), np.repeat(names, repeats), ["case"] * 60 * repeats)
        assert (found.low, found.high) == pytest.approx(tuple(wanted), abs=0.04)


def test_two_listeners_who_agree_are_no_certainty(read):
    """Wilson's lower end for n of n is n / (n + 1.96^2)."""
    found = read(sheet(ann=["nx0,name,\uff56iolin"], bob=["nx0,name,\x1bviolin"])).figures["x"]["name"]
    assert (found.mean, found.low, found.high) == pytest.approx((1, 2 / (2 + 1.96**2), 1), abs=1e-4)


def test_those_who_fail_or_never_reach_a_check_are_left_out(read):
    careless = f"{HEADER}\ntest1,dee,check,closer,b\ntest1,dee,ox0,target_score,1\ntest1,eve,ox0,target_score,1"
    assert read(PLAIN, careless) == replace(read(PLAIN), inattentive=2)
    with pytest.raises(UserError, match="0 of 2 listeners passed"):
        read(careless)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace(",", ";").replace(";5\n", ";5,0\n"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.encode("cp1252"),
        PLAIN.upper(),
        "My answers\n\n" + PLAIN.replace("\n", "\n,,,,\n\n"),
        "\n".join(",".join(["x", *line.split(",")[::-1]]) for line in PLAIN.splitlines()),
        PLAIN + PLAIN,
    ],
    ids=["mark", "semicolons", "utf-16", "cp1252", "case", "title-and-gaps", "columns", "joined"],
)
def test_a_file_reads_the_same_however_it_was_saved(read, saved):
    assert read(saved) == read(PLAIN)


def test_a_bad_file_or_row_is_named_and_the_rest_count(read, caplog):
    bad = {
        "test2,ann,ox2,target_score,1": "of the test 'test2'",
        "test1,ann,ox9,target_score,1": "unknown trial",
        "test1,ann,ox2,name,1": "does not ask",
        "test1,ann,ox2,target_score,4.5": "not one of: 1, 2, 3, 4, 5",
        "test1,,ox2,target_score,1": "no listener",
    }
    assert read(b"\0", "a,b\n1,2", *(f"{HEADER}\n{row}" for row in bad), PLAIN) == read(PLAIN)
    assert all(cause in caplog.text for cause in ["0.csv is not text", "1.csv needs the columns", *bad.values()])


def test_free_text_names_one_instrument_or_none():
    said = ["maybe a Sax?", "two violins", "double bass", "electric guitar", "violin or cello", "Kazoo"]
    assert [*map(instrument_named, said)] == ["saxophone", "violin", *said[2:5], "kazoo"]


def answer(scope, trial):
    """Answer a trial as a listener who passes every check, likes only the oracle, and types markup."""
    for question in KINDS[trial.kind].questions:
        field = f"[name={question.key}]"
        if not question.choices:
            scope.locator(field).fill('=1+1, "<b>harp</b>"')
            continue
        liked = question.high if trial.entries == ["oracle"] else question.low
        value = trial.right.get(question.key) or liked or ["ab"[trial.entries.index("oracle")]]
        scope.locator(f"{field}[value='{value[0]}']").check()


def check_simulated(findings):
    assert (findings["listeners"], findings["inattentive"]) == (1, 0)
    means = {name: {key: one["mean"] for key, one in own.items()} for name, own in findings["figures"].items()}
    assert means == {
        "oracle": {"name": 0, "instrument": 1, "piece": 1, "closer": 1, "target_score": 4, "melody_score": 4},
        "eq-match": {"name": 0, "instrument": 0, "piece": 0, "closer": 0, "target_score": 1, "melody_score": 1},
    }


def test_a_listener_completes_the_page_across_a_reload_and_reaches_the_leaderboard(tab, small_run, tmp_path, capsys):
    results = shutil.copytree(small_run, tmp_path / "results")
    page = timbrezoo.make_listening_test(results, tmp_path / "test", "oracle,eq-match", cases=1)
    trials = {tuple(trial.clips): trial for trial in read_key(tmp_path / "test").trials}
    tab.goto(page.as_uri())
    tab.get_by_role("button", name="Start", exact=True).click()
    met = []
    while tab.locator("#trial").is_visible():
        clips = tab.eval_on_selector_all("audio", "players => players.map(player => player.src.split('/').pop())")
        kind = next(name for name, one in KINDS.items() if tab.locator(f"[name={one.questions[0].key}]").count())
        met.append(next(one for one in read_key(tmp_path / "test").trials if (one.clips, one.kind) == (clips, kind)))
        answer(tab, met[-1])
        if len(met) in (1, 5):
            tab.reload()
            tab.get_by_role("button", name="Next").click()
            assert tab.locator("#problem").inner_text() == "Please play every clip first."
        tab.eval_on_selector_all("audio", "async players => { for (const player of players) await player.play(); }")
        tab.get_by_role("button", name="Next").click()
    assert len(met) == len({trial.id for trial in met}) == 16 and {tuple(one.clips) for one in met} == set(trials)
    with tab.expect_download() as waiting:
        tab.get_by_role("button", name="Download my answers").click()
    waiting.value.save_as(saved := tmp_path / "answers.csv")
    assert '''"'=1+1, ""<b>harp</b>"""''' in saved.read_text("utf-8")
    assert main(["listen", "read", str(tmp_path / "test"), str(saved), "--out", str(results), "--json"]) == 0
    check_simulated(json.loads(capsys.readouterr().out))

    tab.on("dialog", lambda dialog: dialog.accept())
    tab.get_by_role("button", name="Start as a new listener").click()
    assert tab.evaluate("state.listener") not in saved.read_text("utf-8") and tab.evaluate("state.answers") == {}
    orders = tab.evaluate("Array.from({length: 9}, () => newListener().trials.map(trial => trial.id).join())")
    assert len(set(orders)) > 5

    tab.goto(timbrezoo.leaderboard(results, tmp_path / "site", cases=0).as_uri())
    assert "4.000" in tab.locator("table.listeners tr", has_text="oracle").first.inner_text()
    assert tab.locator(".warning").count() == 0


def test_mechanical_turks_results_are_read_without_the_rejected_assignments(read):
    ours = read(sheet(a1=["nx0,name,harp", "ox0,target_score,5"]))
    header = "WorkerId,AssignmentStatus,Input.test,Input.trial_1,Input.trial_2,Input.trial_3"
    rows = [
        f"{header},Answer.q1_closer,Answer.q2_name,Answer.q3_target_score",
        "A1,Approved,test1,check,nx0,ox0,a,harp,5",
        "A2,Rejected,test1,check,nx0,ox0,a,tuba,1",
    ]
    assert read("\n".join(rows)) == ours


def test_the_page_says_when_listeners_heard_other_outputs_and_keeps_their_text_as_text(read, tmp_path, caplog):
    read(sheet(ann=["nx0,name,<i>kazoo</i>", "ox0,target_score,5"]))
    result("x", [row(0)]).write(tmp_path / "results/suite/x.json")
    page = timbrezoo.leaderboard(tmp_path / "results", tmp_path / "site")
    assert "heard other outputs of x" in page.read_text() and "&lt;i&gt;kazoo" in page.read_text()
    assert r"\<i\>kazoo" in page.with_name("leaderboard.md").read_text()
    assert "x,4,,listeners.target_score,5.0" in page.with_name("leaderboard.csv").read_text()
    (stored,) = tmp_path.glob("results/suite/*.listening.json")
    stored.write_text(stored.read_text().replace("5.0", '"five"'))
    assert "kazoo" not in timbrezoo.leaderboard(tmp_path / "results", tmp_path / "site").read_text()
    assert stored.name in caplog.text


def test_a_file_with_no_answer_is_named(read):
    with pytest.raises(UserError, match=r"0\.csv"):
        read(HEADER + "\n")
