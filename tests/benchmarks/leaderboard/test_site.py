import json
import shutil
import subprocess
import sys
from dataclasses import replace

import librosa
import numpy as np
import pytest
from PIL import Image

import timbrezoo
from benchmarks.leaderboard.media import Media, mel_power
from benchmarks.records.result import StoredSound
from tests.benchmarks.records.test_aggregation import missing, result, row
from tests.runs import CASES
from timbrekit.audio import Audio, read_audio, write_audio


def cases_of(site):
    return json.loads((site / "media/cases-mine.js").read_text().partition(", ")[2].rstrip(");\n"))


def test_each_player_has_the_audio_that_its_name_says(small_run, tmp_path):
    timbrezoo.leaderboard(small_run, tmp_path)
    case = cases_of(tmp_path)[0]
    files = {clip["name"]: tmp_path / f"media/{clip['file']}.flac" for clip in case["inputs"] + case["outputs"]}
    wanted = {role: small_run.parent / f"{role[0]}0.wav" for role in ("content", "reference", "truth")}
    wanted |= {name: small_run / f"mine/{name}/a & b.wav" for name in ("copy-content", "eq-match", "flaky")}
    assert files.keys() == wanted.keys()
    for name, path in files.items():
        assert np.corrcoef(read_audio(path).samples, read_audio(wanted[name]).samples)[0, 1] > 0.9999, name


def test_audio_changed_since_it_was_scored_is_not_played_and_leaves_the_site(small_run, tmp_path):
    results, site = shutil.copytree(small_run, tmp_path / "results"), tmp_path / "site"
    timbrezoo.leaderboard(results, site)
    before = {clip["name"]: clip["file"] for clip in cases_of(site)[0]["outputs"]}
    (site / "media/mine.flac").write_text("the user's own")
    shutil.copy(results / "mine/oracle/a & b.wav", results / "mine/eq-match/a & b.wav")
    timbrezoo.leaderboard(results, site, cases=1)
    (case,) = cases_of(site)
    assert {clip["name"]: clip["file"] for clip in case["outputs"]} == before | {"eq-match": None}
    assert not list(site.glob(f"media/{before['eq-match']}.*")) and (site / "media/mine.flac").exists()


def test_a_run_puts_back_inputs_that_were_deleted(small_run, tmp_path):
    results = shutil.copytree(small_run, tmp_path / "results")
    shutil.rmtree(results / "mine/inputs")
    timbrezoo.benchmark(small_run.parent / "mine.csv", "eq-match", out=results)
    assert len(list(results.glob("mine/inputs/*.wav"))) == 3 * len(CASES)


def test_a_spectrogram_has_1_khz_a_third_of_the_way_up(tmp_path):
    """On Slaney's scale 1 kHz is 15 mels, and 8 kHz is 45.2."""
    write_audio(tmp_path / "a.wav", Audio(np.sin(2 * np.pi * 1000 * np.arange(44_100) / 44_100) / 2, 44_100))
    stem = Media(tmp_path).add(StoredSound(tmp_path / "a.wav", "0" * 16))
    rows = np.asarray(Image.open(tmp_path / f"{stem}.jpg").convert("L")).mean(1)[::-1]
    assert rows.argmax() / len(rows) == pytest.approx(15 / 45.2, abs=0.015)


def test_a_spectrograms_bands_are_librosas():
    noise = np.random.default_rng(0).normal(size=5000).astype(np.float32)
    wanted = librosa.feature.melspectrogram(y=noise, sr=16_000, n_fft=1024, hop_length=150, n_mels=112, norm=None)
    np.testing.assert_allclose(mel_power(noise, 16_000, 150), wanted, rtol=1e-3)


def test_a_site_is_built_without_the_slow_imports(small_run, tmp_path):
    code = "import sys; from timbrezoo.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    said = subprocess.check_output([sys.executable, "-c", code, "leaderboard", small_run, "--out", tmp_path], text=True)
    assert list(tmp_path.glob("media/*.jpg")) and not {"torch", "librosa", "numba", "sklearn"} & {*said.split()}


def test_a_table_sorts_with_the_best_first_and_gaps_last(tab, tmp_path):
    for name, lsd in {"nine": 9.0, "none": None, "ten": 10.0, "eighty": 80.0}.items():
        own = row(0, f0=(lsd or 30) / 100)
        result(name, [replace(own, metrics=own.metrics | {"lsd": lsd})]).write(tmp_path / f"{name}.json")
    tab.goto(timbrezoo.leaderboard(tmp_path, tmp_path / "site").as_uri())

    def after_a_click_on(column):
        tab.locator("table.metrics").get_by_role("button", name=column).click()
        return tab.locator("table.metrics tbody th").all_inner_texts()

    assert after_a_click_on("lsd") == ["nine", "ten", "eighty", "none"]
    assert after_a_click_on("lsd") == ["eighty", "ten", "nine", "none"]
    assert after_a_click_on("f0_accuracy") == ["eighty", "none", "ten", "nine"]
    assert after_a_click_on("entry") == ["eighty", "nine", "none", "ten"]


def test_quality_sorts_beside_the_score_and_a_lag_sorts_by_its_size(tab, tmp_path):
    for name, (mrstft, lag) in {"early": (3.0, -90.0), "exact": (9.0, -2.0), "late": (6.0, 40.0)}.items():
        own = row(0)
        own = replace(own, metrics=own.metrics | {"mrstft": mrstft, "lag_ms": lag})
        result(name, [own]).write(tmp_path / f"{name}.json")
    tab.goto(timbrezoo.leaderboard(tmp_path, tmp_path / "site").as_uri())
    for table, column, order in (("ranking", "mrstft", "early late exact"), ("metrics", "lag_ms", "exact late early")):
        tab.locator(f"table.{table}").get_by_role("button", name=column).click()
        assert tab.locator(f"table.{table} tbody th").all_inner_texts() == order.split()


def test_a_moved_site_plays_its_clips_and_fits_a_phone(tab, small_run, tmp_path):
    result("<img src=x onerror=fault()>", [missing("</script>", "failed")]).write(tmp_path / "other.json")
    timbrezoo.leaderboard([small_run, tmp_path / "other.json"], tmp_path / "site")
    tab.set_viewport_size({"width": 360, "height": 700})
    tab.goto(((tmp_path / "site").rename(tmp_path / "moved #1") / "index.html").as_uri())
    tab.get_by_label("Case", exact=True).select_option("tune #2")
    assert "failed: RuntimeError: <b>no</b> cello" in tab.locator("figure", has_text="flaky").inner_text()
    for name in ("content", "eq-match"):
        tab.get_by_label(name, exact=True).press("Space")
        tab.wait_for_function("name => document.querySelector(`[aria-label='${name}']`).currentTime > 0.05", arg=name)
    assert tab.get_by_label("content", exact=True).evaluate("player => player.paused")
    tab.wait_for_function("[...document.querySelectorAll('#suite-mine img')].every(image => image.naturalWidth)")
    assert tab.evaluate("document.documentElement.scrollWidth") == 360
    tab.get_by_role("link", name="suite").click()
    tab.locator("#suite-mine").wait_for(state="hidden")
    assert tab.locator("#suite-suite .ranking tbody th").inner_text() == "<img src=x onerror=fault()>"
