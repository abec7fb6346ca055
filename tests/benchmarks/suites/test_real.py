"""The suites' cases are checked as listed. Their audio is stood in for by a twin of four cases."""

import csv
import json
import shutil
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np
import pytest
from lightning import Trainer

import timbrezoo
from benchmarks.callbacks import HarnessMetrics
from benchmarks.listening.key import read_key
from benchmarks.reporting.wandb_logging import log_benchmark
from benchmarks.suites import case as sounds
from benchmarks.suites import real
from benchmarks.suites.case import Case, Fetched, fetched_files, origins
from benchmarks.suites.lookup import find_suite
from benchmarks.suites.real import real_cases, real_clips
from tests.signals import RATE, tune
from timbrekit.audio import Audio, write_audio
from timbrekit.downloads.catalogue import DataFile, Repository, files_of
from timbrekit.errors import UserError
from timbrekit.hashing import digest, file_digest
from timbrezoo.cli import main

SIZES = {"real": 96, "real-val": 96, "real-any": 120, "real-any-val": 112}
EVERY = [*SIZES, "real-paired", "real-paired-val"]
OPEN = Repository("some/open", "a" * 40, "CC BY 4.0", "Ann <b>Open</b>", True)
CLOSED = Repository("some/closed", "b" * 40, "not to be passed on", "Closed Orchestra", False)


@pytest.mark.parametrize("name", SIZES)
def test_a_case_is_between_two_instruments_recordings_and_pieces(name):
    cases, pieces = real_cases(name), {clip.sound.identity: clip.piece for clip in real_clips()}
    assert len({case.id for case in cases}) == len({case.content.identity for case in cases}) == SIZES[name]
    assert len(set(Counter(case.target for case in cases).values())) == 1
    for case in cases:
        assert [sound.file.labels["instrument"] for sound in case.sounds] == [case.source, case.target]
        assert case.source != case.target and case.content.recording != case.reference.recording
        assert case.piece != pieces[case.reference.identity]


def test_real_has_melodies_for_every_method_and_real_any_has_chords_too():
    four = ("violin", "cello", "trumpet", "saxophone")
    assert not [case.id for case in real_cases("real") + real_cases("real-val") if case.skip_reason(four, False)]
    assert len({case.target for case in real_cases("real-any")}) == 15
    assert Counter(case.target for case in real_cases("real-any") if case.polyphonic) == {
        "piano": 6,
        "electric guitar": 6,
    }


def test_the_splits_share_no_recording_and_every_listed_clip_and_file_is_used():
    test, val = (
        [case for name in EVERY if name.endswith("-val") == tuning for case in real_cases(name)] for tuning in (0, 1)
    )
    assert fetched_files(test + val) == set(files_of("real"))
    test, val = ([one for case in cases for one in case.sounds if isinstance(one, Fetched)] for cases in (test, val))
    assert not {sound.recording for sound in test} & {sound.recording for sound in val}
    assert {sound.identity for sound in test + val} == {clip.sound.identity for clip in real_clips()}
    effects = ("trill", "gliss", "trem", "flutter", "_harmonic", "-harmonic", "pizz", "sord", "ponticello", "tonguing")
    assert not [file.path for file in files_of("real") if any(word in file.path for word in effects)]


@pytest.mark.parametrize("name", EVERY)
def test_half_of_the_cases_may_be_hosted_and_under_a_third_are_exercises(name):
    cases = real_cases(name)
    assert sum(all(one.repository.hostable for one in origins(case).values()) for case in cases) >= len(cases) / 2
    assert sum(case.piece.startswith("philharmonia") for case in cases) < len(cases) / 3


def test_a_medley_clips_recording_is_its_track():
    trumpets = {file.labels["recording"] for file in files_of("real") if "DB_training-6_" in file.path}
    assert trumpets == {"medley-186", "medley-187", "medley-188", "medley-189"}


def test_the_cases_are_those_of_the_published_version():
    """Another list of cases is another version, and every published row must then be run again."""
    assert digest([case.identity for name in EVERY for case in real_cases(name)])[:16] == "a468397a2885f15f"


@pytest.mark.parametrize(("span", "playable"), [((30, 55), True), ((65, 84), True), ((53, 73), False)])
def test_a_melody_must_fit_the_trumpets_54_to_84_in_some_octave(span, playable):
    assert replace(real_clips()[0], span=span).is_playable_on("trumpet") == playable


def test_missing_data_names_the_fetch_before_any_training(capsys):
    assert main(["benchmark", "--suite", "real-any-val", "--methods", "eq-match"]) == 2
    assert "timbrezoo data fetch real" in capsys.readouterr().err
    with pytest.raises(UserError, match="data fetch real"):
        HarnessMetrics(suite="real-val").setup(Trainer(logger=False), timbrezoo.load("eq-match"), "fit")


def test_a_users_own_folder_or_table_keeps_its_name(clips, caplog):
    for instrument, file in (("oboe", "content.wav"), ("horn", "reference.wav")):
        Path("real", instrument).mkdir(parents=True)
        shutil.copy(file, Path("real", instrument))
    Path("real-any-val").write_text("id,content,reference\nmine,content.wav,reference.wav")
    assert {case.target for case in find_suite("real").cases} == {"oboe", "horn"}
    assert [case.id for case in find_suite("real-any-val").cases] == ["mine"]
    assert "your own ./real," in caplog.text


def fetched(folder, repository, name, notes, rolloff):
    path = folder / "real" / repository.name / f"{name}.wav"
    write_audio(path, Audio(tune(notes, rolloff=rolloff), RATE))
    return DataFile("real", repository, path.name, path.stat().st_size, file_digest(path), {"recording": name})


@pytest.fixture(scope="module")
def twin_run(tmp_path_factory):
    """A folder of results. The cases' names say which input may not be hosted."""
    folder = tmp_path_factory.mktemp("real")
    flute = fetched(folder, OPEN, "flute", [60, 64, 67, 72, 62, 65, 69, 71], 3)
    violin = fetched(folder, OPEN, "violin", [66, 61, 70, 63, 68, 61, 73, 66], 0.7)
    cello = fetched(folder, CLOSED, "cello", [49, 54, 46, 51, 56, 49, 58, 54], 1)
    pairs = {
        "content": (cello, violin),
        "reference": (flute, cello),
        "none-1": (flute, violin),
        "none-2": (violin, flute),
    }
    cases = tuple(
        Case(
            name,
            *(Fetched(file, 0.1 * number, 1) for file in pair),
            name,
            pair[1].labels["recording"],
            polyphonic=False,
        )
        for number, (name, pair) in enumerate(pairs.items())
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TIMBREZOO_DATA", str(folder))
        patch.setattr(real, "real_cases", lambda name: cases)
        timbrezoo.benchmark("real", "copy-content,copy-style", out=folder / "results")
        timbrezoo.cases("real", folder / "cases")
    return folder / "results"


def test_credits_travel_into_results_and_folders_of_audio(twin_run):
    result = timbrezoo.read_result(twin_run / "real/copy-style.json")
    assert result.summary["score"].mean == 0 and result.counts == {"ok": 4}
    credits = result.credits_of(result.cases[0])
    assert (credits["content"].terms, credits["reference"].credit) == (CLOSED.terms, OPEN.credit)
    assert result.cases[0].recordings["content"] == result.cases[1].recordings["reference"]
    for folder in (twin_run / "real", twin_run.parent / "cases"):
        rows = list(csv.DictReader((folder / "credits.csv").read_text().splitlines()))
        assert len(rows) == 8 and all(row["id"] == row["role"] for row in rows if row["hostable"] == "no")
        assert rows[0]["address"] == f"https://github.com/some/closed/tree/{'b' * 40}"


def test_a_site_holds_audio_that_may_not_be_hosted_only_if_it_is_private(twin_run, tmp_path):
    def build(*flags):
        assert main(["leaderboard", str(twin_run), "--out", str(tmp_path), *flags]) == 0
        cases = json.loads((tmp_path / "media/cases-real.js").read_text().partition(", ")[2].rstrip(");\n"))
        return [case["id"] for case in cases], (tmp_path / "index.html").read_text("utf-8")

    cases, page = build("--private")
    assert len(cases) == 4 and "Do not host" in page
    cases, page = build()
    assert cases == ["none-1", "none-2"] and "Do not host" not in page and "2 cases have no players" in page
    rows = [row for path in twin_run.glob("real/*.json") for row in timbrezoo.read_result(path).cases]
    allowed = {sound for row in rows if row.id in cases for sound in row.sounds.values()}
    assert {path.stem for path in tmp_path.glob("media/*.flac")} == allowed
    assert "Ann &lt;b&gt;Open" in page and CLOSED.credit in (tmp_path / "leaderboard.md").read_text()


def test_a_listening_test_draws_such_cases_only_if_it_is_private(twin_run, tmp_path):
    page = timbrezoo.make_listening_test(twin_run, tmp_path / "hosted").read_text("utf-8")
    assert set(read_key(tmp_path / "hosted").recordings) == {"none-1", "none-2"}
    for text in (page, (tmp_path / "hosted/public/audio/credits.txt").read_text()):
        assert OPEN.terms in text and CLOSED.credit not in text and "Do not host" not in text
    assert main(["listen", "make", str(twin_run), "--out", str(tmp_path / "own"), "--private"]) == 0
    assert len({trial.case for trial in read_key(tmp_path / "own").trials}) == 4
    assert "Do not host" in (tmp_path / "own/public/index.html").read_text("utf-8")


def test_wandb_gets_only_audio_that_may_be_hosted(twin_run, monkeypatch):
    monkeypatch.setitem(sys.modules, "wandb", wandb := MagicMock())
    log_benchmark("project", [timbrezoo.read_result(twin_run / "real/copy-style.json")], twin_run / "real")
    assert [Path(call.args[0]).stem for call in wandb.Audio.call_args_list] == ["none-1", "none-2"]


def test_a_long_file_is_decoded_once_and_a_changed_one_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("TIMBREZOO_DATA", str(tmp_path))
    monkeypatch.setattr(sounds, "_LONG_BYTES", 1000)
    file, reads, read = fetched(tmp_path, OPEN, "long", [60, 72] * 4, 1), [], sounds.read_audio
    monkeypatch.setattr(sounds, "read_audio", lambda path: reads.append(path) or read(path))
    clips = [Fetched(file, start, 0.5).load().samples for start in (0, 0.3)]
    assert len(reads) == 1 and clips[1][0] == clips[1][-1] == 0
    assert np.corrcoef(clips[1], read(file.local).samples[round(0.3 * RATE) :][: RATE // 2])[0, 1] > 0.99
    with pytest.raises(UserError, match="has changed since it was fetched"):
        Fetched(replace(file, sha256="0" * 64), 0, 0.5).load()
