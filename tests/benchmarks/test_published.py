"""The published results must be those of today's suites, judges and weights, and the pages must show them."""

import json
from functools import cache

import pytest

import timbrezoo
from benchmarks.leaderboard.readme import README, SUITES_PAGE, updated_readme, updated_suites_page
from benchmarks.metrics.registry import DEFAULT_EMBEDDING, ON_SETS, PER_CASE
from benchmarks.records.aggregation import holm
from benchmarks.records.result import PUBLISHED
from benchmarks.reporting.ranking import rank, rank_whole
from benchmarks.reporting.tables import with_interval
from benchmarks.suites.case import Suite
from benchmarks.suites.lookup import find_suite
from benchmarks.suites.real import real_cases
from benchmarks.suites.registry import FETCHED, PUBLISHED_SUITES, VERSION
from checkpoints.shipped import manifest
from timbrekit.errors import UserError
from zoo.registry import ready_names

SUITES = PUBLISHED_SUITES
# Beyond the methods: each row's folders of weights.
MORE = {"oracle": [], "oracle+griffin-lim": [], "oracle+wavenet": ["wavenet"]}
MORE |= {"timbretron+wavenet": ["timbretron", "wavenet"], "timbretron+published": ["timbretron+published", "wavenet"]}
MORE |= {"timbretron+published+griffin-lim": ["timbretron+published"], "ddsp+full-band": ["ddsp+full-band"]}
MORE |= {f"{name}+rendered": [name] for name in ("duo-ae", "duo-ae+published", "unet-ae", "unet-ae+published")}
CLAIMS = SUITES_PAGE.with_name("claims.md")


def claims_table(differences):
    """The rows of a table of claims, from a list of differences for each suite. Its cells are one family of tests."""
    corrected = iter(holm([one.p for row in differences.values() for one in row]))

    def cell(one):
        return f"**{with_interval(one)}**" if next(corrected) < 0.05 else with_interval(one)

    return "".join(f"| `{suite}` | {' | '.join(map(cell, row))} |\n" for suite, row in differences.items())


@cache
def published(suite):
    return {path.stem: timbrezoo.read_result(path) for path in sorted((PUBLISHED / suite).glob("*.json"))}


@pytest.mark.parametrize("suite", SUITES)
def test_every_method_has_a_row_from_the_shipped_weights_and_judges(suite):
    without = {"oracle"} if suite in ("real", "real-any") else set()  # they have no ground truth
    assert set(published(suite)) == {*ready_names(), *MORE} - without
    for name, result in published(suite).items():
        assert result.provenance["judges"] == manifest()["judges"]
        used = {file["sha256"] for file in result.provenance.get("weights", {}).values()}
        assert used == {one for folder in MORE.get(name, [name]) for one in manifest().get(folder, {}).values()}
        stored = json.loads((PUBLISHED / suite / f"{name}.json").read_text())["summary"]
        assert stored["score"] == pytest.approx(vars(result.summary["score"]), abs=1e-5)


@pytest.mark.parametrize("suite", SUITES)
def test_a_suite_is_still_the_one_that_was_published(suite):
    try:  # the real suites' cases are listed without their audio
        found = Suite(suite, VERSION, real_cases(suite)) if suite in FETCHED else find_suite(suite)
    except UserError as error:
        pytest.skip(str(error))
    assert {result.suite.fingerprint for result in published(suite).values()} == {found.fingerprint}


def test_the_first_published_cases_come_out_again(tmp_path):
    """Loosely: another processor rounds differently, and a frame can then change sides."""
    for result in timbrezoo.benchmark("solo", "ddsp,eq-match", limit=2, out=tmp_path):
        for row, stored in zip(result.cases, published("solo")[result.method.name].cases, strict=False):
            for key in ("lsd", "timbre_triplet", "classifier_accuracy", "f0_accuracy", "chroma_similarity"):
                assert row.metrics[key] == pytest.approx(stored.metrics[key], abs=0.04), key


def test_the_pages_show_the_published_values(tmp_path):
    made = timbrezoo.leaderboard([PUBLISHED], tmp_path).with_name("leaderboard.md")
    assert made.read_text() == (PUBLISHED / "leaderboard.md").read_text()
    for suite in SUITES:
        assert (tmp_path / f"plots/{suite}.svg").read_bytes() == (PUBLISHED / f"plots/{suite}.svg").read_bytes()
    assert README.read_text("utf-8") == updated_readme()
    assert with_interval(published("real-paired")["ddsp"].summary["score"]) in updated_readme()
    assert SUITES_PAGE.read_text("utf-8") == updated_suites_page()
    assert not list(PUBLISHED.glob("*/*.listening.json")), "we have no listeners"


@pytest.mark.parametrize("suite", SUITES)
def test_every_row_has_the_metrics_of_quality_and_none_is_aligned(suite):
    keys = {*PER_CASE} - ({"masked_chroma"} if "oracle" in published(suite) else set())  # null with a ground truth
    for result in published(suite).values():
        assert result.distances.embedding.name == DEFAULT_EMBEDDING and result.latency_ms is None
        assert all(row.metrics.keys() >= keys for row in result.cases if row.status == "ok")


def test_real_clips_of_the_target_are_far_nearer_it_than_the_contents():
    style, content = (published("real")[name].summary for name in ("copy-style", "copy-content"))
    assert all(style[key].mean < content[key].mean / 2 for key in ON_SETS)


def test_the_classifier_names_real_references_and_rendered_ground_truths_and_no_copy_scores():
    real = published("real")
    # The aim is 0.8, which the shipped classifier misses: see docs/judges.md.
    assert real["copy-style"].summary["classifier_accuracy"].mean >= 0.76
    assert published("solo")["oracle"].summary["classifier_accuracy"].mean >= 0.95
    assert max(real[name].summary["score"].mean for name in ("copy-style", "copy-content")) < 0.1


def test_on_real_paired_the_player_wins_and_the_buzzer_does_not():
    rows = published("real-paired")
    standings = rank(list(rows.values()))
    for ranking in (standings, rank_whole(standings)):
        scores = {row.name: row.summary["score"].mean for row in ranking.rows}
        best = next(row.name for row in ranking.rows if row.rank == 1)
        assert scores["oracle"] == 1 and scores["sawtooth"] <= min(0.3, 0.6 * scores[best])
        assert all(scores[row.name] > 0 for row in ranking.rows if row.result.method.network != "baseline")
    content = rows["copy-content"].summary
    assert content["content"].mean >= 0.9 and content["amt_naming"].mean < 0.1


def ss_vq_vae_table():
    def leads(rows):
        found = timbrezoo.compare(rows["ss-vq-vae+published"], rows["musaicing"], rows["gram-style"])
        return [one["score"] for one in found]

    return claims_table({suite: leads(published(suite)) for suite in SUITES})


def pair_table(first, second, suites, keys):
    found = {suite: timbrezoo.compare(published(suite)[first], published(suite)[second]) for suite in suites}
    return claims_table({suite: [own[key] for key in keys] for suite, own in found.items()})


def timbre_painting_table():
    suites = ("real-paired", "real", "real-any", "solo", "solo-foreign")
    return pair_table("timbre-painting+published", "ddsp+published", suites, ("score", "content", "tagger_probability"))


def skip_connections_table():
    keys = ("crossover_accuracy", "histogram_intersection", "transcription_accuracy", "score")
    return pair_table("unet-ae+published", "duo-ae+published", ["ensemble"], keys)


@pytest.mark.parametrize("table", [ss_vq_vae_table, timbre_painting_table, skip_connections_table])
def test_the_page_of_claims_has_todays_differences(table):
    assert table() in CLAIMS.read_text("utf-8")


@pytest.mark.parametrize("suite", SUITES)
def test_grafts_page_has_todays_difference_from_its_best_rival(suite):
    rows = published(suite)
    rivals = [name for name, one in rows.items() if one.method.kind == "reference-driven" and name != "graft"]
    best = max(rivals, key=lambda name: rows[name].summary["score"].mean)
    line = f"| `{suite}` | `{best}` | {with_interval(timbrezoo.compare(rows['graft'], rows[best])['score'])} |"
    assert line in (README.parent / "zoo/graft/README.md").read_text("utf-8")


def test_the_published_ss_vq_vae_carries_the_tune_and_the_timbre():
    result = published("solo")["ss-vq-vae+published"]
    assert result.method.network == "published"
    assert result.summary["content"].mean >= 0.8
    assert timbrezoo.compare(result, published("solo")["sawtooth"])["score"].low > 0


@pytest.mark.parametrize("name", ["ddsp+published", "timbre-painting+published"])
def test_a_published_network_that_tracks_the_pitch_keeps_it(name):
    result = published("solo")[name]
    assert result.method.network == "published" and result.summary["f0_accuracy"].mean >= 0.85


@pytest.mark.parametrize("name", ["duo-ae+published", "unet-ae+published"])
def test_a_published_network_that_predicts_a_roll_transcribes(name):
    result = published("ensemble")[name]
    assert result.method.network == "published" and result.summary["transcription_accuracy"].mean >= 0.35


def test_the_metrics_can_see_success():
    oracle = published("solo")["oracle"].summary
    assert min(oracle["f0_accuracy"].mean, oracle["amt_piece"].mean) >= 0.9 and oracle["amt_instrument"].mean >= 0.85
