import shutil

import numpy as np
import pytest

import timbrezoo
from benchmarks.listening.key import read_key
from benchmarks.listening.material import equally_loud, excerpt
from benchmarks.reporting.listening import KINDS
from timbrekit.audio import Audio, read_audio
from timbrekit.errors import UserError
from timbrezoo.cli import main

ENTRIES = "eq-match,copy-content,oracle"


@pytest.fixture(scope="module")
def made(small_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("test")
    timbrezoo.make_listening_test(small_run, folder, ENTRIES, trials=4)
    return folder


def test_nothing_that_a_listener_gets_says_what_a_clip_is(made):
    public = made.glob("public/**/*.*")
    text = " ".join(path.name if path.suffix == ".wav" else path.read_text("utf-8") for path in public)
    assert not [word for word in [*ENTRIES.split(","), "violin", "cello", "tune #", "anchor", "noise"] if word in text]
    assert "network" not in text and "baseline" not in text.replace("align-items: baseline", "")
    assert read_key(made).networks == dict.fromkeys(ENTRIES.split(","), "baseline")
    for trial in read_key(made).trials:
        assert len(set(trial.clips)) == len(trial.clips)


def test_the_key_is_true_to_the_audio_and_each_entry_is_as_often_a_as_b(made, small_run):
    trials = [trial for trial in read_key(made).trials if trial.entries]
    for trial in trials:
        for name, clip in zip(trial.entries, trial.clips[trial.kind == "ab" :], strict=False):
            pair = (made / "public/audio" / clip, small_run / "mine" / name / f"{trial.case}.wav")
            assert np.corrcoef(*(read_audio(path).samples for path in pair))[0, 1] > 0.995
    sides = [sorted(trial.entries[side] for trial in trials if trial.kind == "ab") for side in (0, 1)]
    assert len(trials) == 3 * 3 * 4 and sides[0] == sides[1]


def test_essentia_finds_every_clip_equally_loud(made):
    """The cases were recorded 20 and 40 dB apart."""
    meter = pytest.importorskip("essentia.standard").LoudnessEBUR128
    clips = [read_audio(path).at(44_100) for path in made.glob("public/audio/*.wav")]
    levels = [meter()(np.stack([clip, 0 * clip], axis=1))[2] for clip in clips]
    assert levels == pytest.approx([-23] * len(levels), abs=0.5)


def test_a_click_turns_all_clips_down_together_and_odd_clips_stay_finite():
    tone, click = np.sin(np.arange(16_000) / 3), np.eye(1, 16_000, 8000)[0]
    alone = equally_loud({"tone": tone})["tone"].samples
    short = excerpt(Audio(tone[:400].astype(np.float32), 8000))
    clips = equally_loud({"tone": tone, "click": click, "short": short, "silent": 0 * tone})
    assert max(np.abs(clip.samples).max() for clip in clips.values()) == pytest.approx(0.98)
    assert clips["tone"].samples.max() < alone.max() / 2


@pytest.mark.parametrize("kind", ["similarity", "ab", "opinion"])
def test_no_constant_answer_passes_the_anchors(made, kind):
    anchors = [trial for trial in read_key(made).trials if trial.kind == kind and trial.anchor]
    for question in KINDS[kind].questions:
        rights = [trial.right[question.key] for trial in anchors if question.key in trial.right]
        assert max(np.mean([choice in right for right in rights]) for choice in question.choices) == 0.5


def test_the_same_flags_give_the_same_test_and_others_never_replace_it(made, small_run, tmp_path):
    timbrezoo.make_listening_test(small_run, tmp_path, ENTRIES.split(",")[::-1])
    assert read_key(tmp_path) == read_key(made)
    with pytest.raises(UserError, match="holds another test"):
        timbrezoo.make_listening_test(small_run, tmp_path, ENTRIES, seed=1)
    assert read_key(tmp_path) == read_key(made)


def test_a_case_that_an_entry_failed_is_heard_of_none(small_run, tmp_path, caplog):
    timbrezoo.make_listening_test(small_run, tmp_path, questions="naming")
    trials = read_key(tmp_path).trials
    assert {trial.case for trial in trials} == {"a & b", "é"} and "flaky failed 1" in caplog.text
    assert any(trial.anchor for trial in trials)


def test_mistakes_name_their_cure(small_run, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(small_run, "bare", ignore=shutil.ignore_patterns("*.wav"))
    for flags, cure in {
        f"{small_run} --entries eq-mtach": "Did you mean 'eq-match'",
        f"{small_run} --questions mos": "naming, similarity, ab, opinion",
        f"{small_run} --questions ab --entries oracle": "ab needs two entries",
        "bare": "is not beside its result",
    }.items():
        assert main(["listen", "make", *flags.split(), "--out", "test"]) == 2 and cure in capsys.readouterr().err
    assert not (tmp_path / "test").exists()
