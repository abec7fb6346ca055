from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import soundfile

import timbrezoo
from benchmarks.entries import Entry
from benchmarks.metrics import clip
from benchmarks.records.result import MethodStamp
from benchmarks.runner.loop import run_suite
from benchmarks.suites.lookup import find_suite
from tests.signals import RATE, tune
from timbrekit.audio import Audio, read_audio, write_audio
from timbrekit.errors import UserError


class Scripted(Entry):
    def __init__(self, *outputs):
        super().__init__("scripted")
        self.predict = Mock(side_effect=outputs)

    def stamp(self, suite):
        return MethodStamp(self.name)


@pytest.fixture
def table(clips):
    rows = [f"{name},content.wav,reference.wav,truth.wav,violin" for name in "abc"]
    Path("mine.csv").write_text("\n".join(["id,content,reference,truth,target", *rows]))
    return Path("mine.csv")


def by_name(results):
    return {result.method.name: result for result in results}


def statuses(result):
    return [row.status for row in result.cases]


def test_the_copies_and_the_oracle_stand_on_their_landmarks(tmp_path):
    results = by_name(timbrezoo.benchmark("quick-val", "copy-content,copy-style", limit=4, out=tmp_path))
    means = {name: {key: value.mean for key, value in result.summary.items()} for name, result in results.items()}
    assert (means["oracle"]["score"], means["oracle"]["lsd"], means["oracle"]["amt_piece"]) == (1, 0, 1)
    assert (means["copy-content"]["timbre"], means["copy-style"]["content"]) == (0, 0)
    assert [row.target for row in results["oracle"].cases] == ["violin", "cello", "trumpet", "saxophone"]
    assert timbrezoo.read_result(tmp_path / "quick-val" / "oracle.json") == results["oracle"]
    assert len(list(tmp_path.glob("quick-val/[co]*/*.wav"))) == 12


def test_every_kind_of_bad_output_fails_its_case_alone(table):
    good = read_audio("truth.wav")
    bad = {
        "RuntimeError: boom": RuntimeError("boom"),
        "not finite": Audio(good.samples * np.nan, RATE),
        "may differ by 0.25 s": Audio(good.samples[: -RATE // 3], RATE),
        "is silent": Audio(np.full_like(good.samples, 0.5), RATE),
    }
    for number, (reason, output) in enumerate(bad.items()):
        result, _ = run_suite(find_suite(table), [Scripted(good, output, good)], Path(str(number)))
        assert statuses(result) == ["ok", "failed", "ok"] and reason in result.cases[1].reason
        assert result.summary["content"].mean == pytest.approx(2 / 3, abs=1e-4)


def test_a_stopped_run_resumes_and_a_torn_progress_log_costs_one_case(table):
    good = read_audio("truth.wav")
    with pytest.raises(KeyboardInterrupt):
        run_suite(find_suite(table), [Scripted(good, good, KeyboardInterrupt())], Path("out"))
    progress_log = Path("out/mine/scripted/progress-0.jsonl")
    progress_log.write_bytes(progress_log.read_bytes()[:-9])
    entry = Scripted(good, good)
    resumed, _ = run_suite(find_suite(table), [entry], Path("out"))
    whole, _ = run_suite(find_suite(table), [Scripted(good, good, good)], Path("whole"))
    assert (resumed.cases, entry.predict.call_count) == (whole.cases, 2)


def test_a_changed_input_or_stored_output_is_done_afresh(table):
    def run():
        return timbrezoo.benchmark(table, "copy-content", limit=1)[0]

    first = run()
    write_audio("results/mine/copy-content/a.wav", read_audio("truth.wav"))
    assert run().cases == first.cases
    assert read_audio("results/mine/copy-content/a.wav").samples == pytest.approx(
        read_audio("content.wav").samples, abs=1e-6
    )
    write_audio("truth.wav", Audio(tune([60, 64, 67, 72], rolloff=2), RATE))
    assert run().summary["lsd"].mean < first.summary["lsd"].mean
    assert run().suite.fingerprint != first.suite.fingerprint


def test_outputs_made_elsewhere_may_be_in_any_form_and_are_never_stale(table):
    Path("theirs").mkdir()
    longer = np.pad(tune([60, 64, 67, 72], rate=44_100, rolloff=0.7), (0, 8000))
    soundfile.write("theirs/a.FLAC", np.stack([longer, longer], axis=1) / 3, 44_100, "PCM_24")
    Path("theirs/b.wav").write_text("no sound")
    result, _ = timbrezoo.benchmark(table, outputs={"lab": "theirs"})
    assert statuses(result) == ["ok", "failed", "failed"] and result.method.self_reported
    assert result.cases[0].metrics["lsd"] < 0.5 and "missing" in result.cases[2].reason
    write_audio("theirs/a.FLAC", read_audio("content.wav"))
    assert timbrezoo.benchmark(table, outputs={"lab": "theirs"})[0].cases[0].metrics["lsd"] > 5


def test_a_run_never_overwrites_the_outputs_that_it_reads(table):
    write_audio("results/mine/lab/a.wav", read_audio("truth.wav"))
    with pytest.raises(UserError, match="would overwrite the input"):
        timbrezoo.benchmark(table, outputs={"lab": "results/mine/lab"})


def test_a_case_with_a_bad_file_or_target_is_skipped_with_its_reason(clips):
    rows = [
        "a,gone.wav,reference.wav,cello,",
        "b,content.wav,reference.wav,oboe,",
        "c,content.wav,reference.wav,cello,yes",
    ]
    Path("t.csv").write_text("\n".join(["id,content,reference,target,polyphonic", *rows]))
    ddsp, copy = timbrezoo.benchmark("t.csv", "ddsp,copy-content")
    assert (statuses(ddsp), statuses(copy)) == (["skipped"] * 3, ["skipped", "ok", "ok"])
    assert [word in row.reason for word, row in zip(["gone.wav", "oboe", "one voice"], ddsp.cases, strict=True)] == [
        True
    ] * 3
    assert copy.summary["lsd"].mean is copy.cases[2].metrics["f0_accuracy"] is None


def test_without_a_ground_truth_the_octave_is_free(clips):
    write_audio("up.wav", Audio(tune([72, 76, 79, 84]), RATE))
    free, bound = (timbrezoo.score("up.wav", "content.wav", "reference.wav", truth) for truth in (None, "truth.wav"))
    assert free["f0_accuracy"] > 0.9 and bound["f0_accuracy"] < 0.1


def test_a_cases_inputs_are_analysed_once_for_all_entries(table, monkeypatch):
    monkeypatch.setattr(clip, "track_yin", tracker := Mock(wraps=clip.track_yin))
    timbrezoo.benchmark(table, "copy-content,copy-style,eq-match", limit=1)
    assert tracker.call_count == 4  # the content, the copied reference, the ground truth and eq-match's output


def test_a_row_says_whether_it_was_trained_on_the_suites_soundfont(tmp_path):
    results = timbrezoo.benchmark("quick-val", "ss-vq-vae,ddsp", limit=1, out=tmp_path)
    assert [result.method.heard_soundfont for result in results] == [True, False, None]
    assert set(results[0].provenance["judges"]) == {"classifier", "triplet"}
    assert str(Path(timbrezoo.__file__).parents[1]) not in str(results[0].provenance)
