"""Every reader of a folder uses what `transfer` reads, and counts the rest."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from benchmarks.entries import FolderEntry
from benchmarks.suites.drawn import recordings_in
from datamodules.checking import check_data
from datamodules.datamodule import TimbreData
from tests.containers import write_container
from tests.signals import RATE, peak_hz, tone
from timbrekit.batches import Needs
from timbrekit.errors import UserError
from timbrekit.rendering.note_library import find_library
from timbrezoo.cli import main

PLAIN = {"a.caf": "CAF", "b.W64": "W64", "c.rf64": "RF64", "d.bwf": "WAV", "e": "FLAC", "f.take1": "AIFF"}
VIDEOS = {"g.mov": "aac", "h.mp4": "aac", "i.webm": "libopus"}
USED, OTHERS = [*PLAIN, *VIDEOS], ["README", "notes.txt", "peaks.asd"]


@pytest.fixture
def home(tmp_path):
    (home := tmp_path / "mine" / "oboe").mkdir(parents=True)
    for name, kind in PLAIN.items():
        soundfile.write(home / name, tone(440), RATE, format=kind)
    for name, codec in VIDEOS.items():
        write_container(home / name, tone(440, rate=48_000), 48_000, codec)
    (home / "README").write_text("Recorded on Monday.\n" * 500, "utf-16")
    (home / "notes.txt").write_text("A is 440 Hz.")
    (home / "peaks.asd").write_bytes(np.random.default_rng(0).bytes(20_000))
    for litter in ("._a.caf", ".DS_Store"):
        (home / litter).write_text("macOS")
    return home


def names(paths):
    return sorted(Path(path).name for path in paths)


def test_data_check(home, capfd):
    (home / "broken.mov").write_text("no sound")
    assert main(["data", "check", "folder", str(home), "--json"]) == 0
    found = json.loads(capfd.readouterr().out)
    assert [names(one["path"] for one in found[key]) for key in ("tracks", "skipped")] == [USED, ["broken.mov"]]
    assert names(found["passed_over"]) == OTHERS
    assert main(["data", "check", "folder", str(home)]) == 0
    out, err = capfd.readouterr()
    assert "3 passed over" in out and "peaks.asd" in out and not err


def test_a_folder_of_nothing_else_says_what_it_passed_over(home):
    for name in USED:
        (home / name).unlink()
    with pytest.raises(UserError, match="3 were passed over"):
        check_data("folder", home)


READERS = {
    "fit": lambda home: [
        track.path for track in TimbreData(str(home)).serve(Needs("clips", RATE)).crops("train").pool.tracks
    ],
    "suite": lambda home: recordings_in(home.parent)["oboe"],
    "outputs": lambda home: FolderEntry("mine", home).inputs,
    "notes": lambda home: [file.path for file in find_library(f"notes:{home.parent}").files],
}


@pytest.mark.parametrize("reader", READERS)
def test_every_other_reader(home, caplog, reader):
    assert names(READERS[reader](home)) == USED
    assert caplog.text.count("3 passed over") == 1


def test_a_video_or_a_backup_beside_an_output_is_not_a_second_one(home):
    soundfile.write(home / "h.wav", tone(300), RATE)
    soundfile.write(home / "h.bak", tone(200), RATE, format="WAV")
    entry = FolderEntry("mine", home)
    outputs = (entry.predict(SimpleNamespace(case=SimpleNamespace(id=name))) for name in "gh")
    assert [round(peak_hz(audio.samples, audio.sample_rate), -1) for audio in outputs] == [440, 300]
