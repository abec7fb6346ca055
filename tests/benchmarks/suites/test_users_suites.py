from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import timbrezoo
from benchmarks.suites.lookup import find_suite
from tests.signals import RATE, tone
from timbrekit.audio import Audio, read_audio, write_audio
from timbrekit.errors import UserError


@pytest.fixture
def folder(tmp_path):
    for place, name in enumerate(["Sax", "=oud", "violin/take 2"]):
        for number in range(2):
            write_audio(tmp_path / "mine" / name / f"{number}.WAV", Audio(tone(200 + 50 * place + number), RATE))
    return tmp_path / "mine"


def test_a_folder_uses_every_recording_and_target_alike(folder):
    suite = find_suite(folder)
    assert (suite.name, Counter(case.target for case in suite.cases)) == (
        "mine",
        {"=oud": 2, "saxophone": 2, "violin": 2},
    )
    assert all(case.source != case.target for case in suite.cases)
    assert len({case.reference.path for case in suite.cases}) == 6


def test_a_folders_fingerprint_follows_its_sound_and_seed_not_its_place(folder):
    before = find_suite(folder).fingerprint
    moved = folder.rename(folder.with_name("moved"))
    assert find_suite(moved).fingerprint == before != find_suite(moved, seed=1).fingerprint
    write_audio(moved / "Sax" / "0.WAV", Audio(tone(999), RATE))
    assert find_suite(moved).fingerprint != before


def test_bad_files_are_named_and_left_out(folder, caplog):
    (folder / "Sax" / "broken.mp3").write_text("no sound")
    (folder / "Sax" / "._0.WAV").write_text("a shadow")
    write_audio(folder / "Sax" / "hush.wav", Audio(np.zeros(RATE), RATE))
    assert len(find_suite(folder).cases) == 6
    assert "broken.mp3" in caplog.text and "hush.wav" in caplog.text and "._0" not in caplog.text


def test_a_long_recording_gives_the_8_seconds_that_sound(folder):
    write_audio(folder / "Sax" / "0.WAV", Audio(np.r_[np.zeros(20 * RATE), tone(300, 9)], RATE))
    crop = next(case.reference for case in find_suite(folder).cases if case.reference.start).load()
    assert (crop.seconds, crop.samples.std()) == (8, pytest.approx(0.0707, rel=0.01))


def test_one_instrument_is_no_suite(folder):
    with pytest.raises(UserError, match="at least two instruments"):
        find_suite(folder / "violin")


def test_a_table_from_a_spreadsheet_is_the_clean_table(clips):
    Path("sub").mkdir()
    Path("clean.csv").write_text("id,content,reference,target\né,content.wav,reference.wav,saxophone\n", "utf-8")
    text = "My cases\r\n\r\nTarget;ID;Content;Reference;\r\nSax;é;..\\content.wav;../reference.wav;\r\n;;;;\r\n"
    Path("sub/excel.CSV").write_bytes(text.encode("utf-16"))
    assert find_suite("sub/excel.CSV").fingerprint == find_suite("clean.csv").fingerprint


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "lacks the column id"),
        ("id,content\na,b", "lacks the column reference"),
        ("id,content,reference", "lists no cases"),
        ("id,content,reference\na,,c", "line 2, has no content"),
        ("id,content,reference\na,b,c,d", "more cells than columns"),
        ("id,content,reference\na,b,c\nA,b,c", "lines 2 and 3"),
        ("id,content,reference\n../a,b,c", "cannot be a file name"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(tmp_path, text, cause):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(UserError, match=cause):
        find_suite(tmp_path / "t.csv")


def test_written_cases_hold_the_inputs_exactly_and_no_answers(tmp_path):
    table = timbrezoo.cases("poly-val", tmp_path, limit=2)
    assert table.read_text().splitlines()[0] == "id,content,reference,target,source,polyphonic"
    assert len([path for path in tmp_path.rglob("*") if path.is_file()]) == 5
    for original, copy in zip(find_suite("poly-val").cases, find_suite(table).cases, strict=False):
        assert (copy.id, copy.target, copy.polyphonic, copy.truth) == (original.id, original.target, True, None)
        np.testing.assert_array_equal(read_audio(copy.content.path).samples, original.content.load().samples)


def test_written_cases_keep_names_as_text_and_never_replace_their_own_table(folder, tmp_path):
    table = timbrezoo.cases(folder, tmp_path / "out")
    assert ",'=oud," in table.read_text() and find_suite(table).cases[0].target == "=oud"
    with pytest.raises(UserError, match="would overwrite"):
        timbrezoo.cases(table, table.parent)
