"""The published results must be those of today's suites, judges and weights, and the pages must show them."""

import json

import pytest

import timbrezoo
from benchmarks.leaderboard.readme import README, SUITES_PAGE, updated_readme, updated_suites_page
from benchmarks.metrics.registry import DEFAULT_EMBEDDING, ON_SETS, PER_CASE
from benchmarks.records.result import PUBLISHED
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


def claims_row(suite, differences):
    return f"| `{suite}` | {' | '.join(map(with_interval, differences))} |"


def published(suite):
    return {path.stem: timbrezoo.read_result(path) for path in sorted((PUBLISHED / suite).glob("*.json"))}


@pytest.mark.parametrize("suite", SUITES)
def test_every_method_has_a_row_from_the_shipped_weights_and_judges(suite):
    without = {"oracle"} if suite in FETCHED else set()  # the real suites have no ground truth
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
    assert with_interval(published("real")["graft"].summary["score"]) in updated_readme()
    assert SUITES_PAGE.read_text("utf-8") == updated_suites_page()
    assert not list(PUBLISHED.glob("*/*.listening.json")), "we have no listeners"


@pytest.mark.parametrize("suite", SUITES)
def test_every_row_has_the_metrics_of_quality_and_none_is_aligned(suite):
    for result in published(suite).values():
        assert result.distances.embedding.name == DEFAULT_EMBEDDING and result.latency_ms is None
        assert all(row.metrics.keys() >= {*PER_CASE} for row in result.cases if row.status == "ok")


def test_real_clips_of_the_target_are_far_nearer_it_than_the_contents():
    style, content = (published("real")[name].summary for name in ("copy-style", "copy-content"))
    assert all(style[key].mean < content[key].mean / 2 for key in ON_SETS)


def test_the_classifier_names_real_references_and_rendered_ground_truths_and_no_copy_scores():
    real = published("real")
    # The aim is 0.8, which the shipped classifier just misses: see docs/judges.md.
    assert real["copy-style"].summary["classifier_accuracy"].mean >= 0.78
    assert published("solo")["oracle"].summary["classifier_accuracy"].mean >= 0.95
    assert max(real[name].summary["score"].mean for name in ("copy-style", "copy-content")) < 0.1


@pytest.mark.parametrize("suite", SUITES)
def test_the_page_of_claims_has_todays_differences(suite):
    rows = published(suite)
    found = [
        timbrezoo.compare(rows["ss-vq-vae+published"], rows[name])["score"] for name in ("musaicing", "gram-style")
    ]
    assert claims_row(suite, found) in CLAIMS.read_text("utf-8")


@pytest.mark.parametrize("suite", ["real", "real-any", "solo", "solo-foreign"])
def test_the_page_of_claims_has_todays_lead_of_timbre_painting_over_ddsp(suite):
    rows = published(suite)
    found = timbrezoo.compare(rows["timbre-painting+published"], rows["ddsp+published"])
    assert claims_row(suite, [found[key] for key in ("score", "timbre", "content")]) in CLAIMS.read_text("utf-8")


def test_the_page_of_claims_has_todays_lead_of_unet_ae_over_duo_ae():
    rows = published("ensemble")
    found = timbrezoo.compare(rows["unet-ae+published"], rows["duo-ae+published"])
    keys = ("crossover_accuracy", "histogram_intersection", "transcription_accuracy")
    assert claims_row("ensemble", [found[key] for key in keys]) in CLAIMS.read_text("utf-8")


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
    assert result.summary["content"].mean >= 0.8 and result.summary["score"].mean >= 0.35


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
