"""Outputs that cannot be written, and outputs that change after they were scored."""

import errno
import os
from pathlib import Path

import pytest

import timbrezoo
from benchmarks.metrics.registry import PER_CASE
from tests.methods import EVERY_METHOD
from tests.signals import RATE, tune
from timbrekit.audio import Audio, write_audio


@EVERY_METHOD
def test_an_output_that_is_the_input_under_any_name(refusal):
    Path("link.wav").symlink_to("content.wav")
    Path("twin.wav").hardlink_to("content.wav")
    for output in ("content.wav", "link.wav", "twin.wav", "."):
        assert "would overwrite the input" in refusal("content.wav", "--output", output)


@EVERY_METHOD
def test_a_read_only_output_or_folder(refusal, monkeypatch):
    Path("old.wav").touch(0o444)
    assert "old.wav: it is read-only" in refusal("content.wav", "--output", "old.wav")
    monkeypatch.setattr(os, "access", lambda path, mode: not mode & os.W_OK)  # root may write in any folder
    assert "new.wav: it is read-only" in refusal("content.wav", "--output", "new.wav")


@EVERY_METHOD
def test_a_full_disk_keeps_the_old_output(refusal, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("old.wav").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    assert "old.wav: No space left" in refusal("content.wav", "--output", "old.wav")


def test_an_output_changed_in_place_is_scored_afresh_though_its_size_and_date_are_the_same(clips):
    def measured(folder, out):
        result, _ = timbrezoo.benchmark("t.csv", outputs={"lab": folder}, out=out)
        return {key: result.cases[0].metrics[key] for key in PER_CASE}

    Path("t.csv").write_text("id,content,reference,truth,target\na,content.wav,reference.wav,truth.wav,violin")
    write_audio("theirs/a.wav", Audio(tune([60, 64, 67, 72], rolloff=0.8), RATE))
    write_audio("other/a.wav", Audio(tune([61, 63, 69, 70], rolloff=3), RATE))
    first, before = measured("theirs", "results"), Path("theirs/a.wav").stat()
    Path("theirs/a.wav").write_bytes(Path("other/a.wav").read_bytes())
    os.utime("theirs/a.wav", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert Path("theirs/a.wav").stat().st_size == before.st_size
    assert measured("theirs", "results") == measured("other", "elsewhere") != first
    assert measured("theirs", "results")["f0_accuracy"] == pytest.approx(0, abs=0.1)


def test_a_short_output_with_a_dc_offset_scores_as_the_clean_one(clips):
    def measured(name, offset):
        write_audio(f"{name}/a.wav", Audio(tune([60, 64, 67, 72], rolloff=0.8)[: -RATE // 10] + offset, RATE))
        result, _ = timbrezoo.benchmark("t.csv", outputs={name: name})
        return [result.cases[0].metrics[key] for key in ("lsd", "dtw_loudness", "timbre_triplet", "f0_accuracy")]

    Path("t.csv").write_text("id,content,reference,truth,target\na,content.wav,reference.wav,truth.wav,violin")
    assert measured("offset", 0.4) == pytest.approx(measured("clean", 0), abs=0.02)
