import numpy as np
import pytest

from timbrekit.curves import Curves, read_curves
from timbrekit.errors import UserError


def test_lines_steps_and_rests_are_worked_on_paper():
    curves = Curves.of(time=[1, 2, 2, 3, 4, 5], f0=[100, 200, 400, 0, 300, 300], loudness=[-10, -30, -30, 0, -20, -20])
    hz, decibels = curves.at(np.array([0.5, 1.5, 2, 2.9, 3.5, 4.5, 9]))
    assert hz.tolist() == [100, 150, 400, 400, 300, 300, 300]
    assert decibels.tolist() == [-120, -20, -30, -30, -120, -20, -20]


@pytest.mark.parametrize(
    "data",
    [
        b"time,f0\n0,220\n1.5,440.5\n",
        b"0\t220\n1.5\t440.5\n",
        b"My tune\n\nF0 (Hz),note,Time (s),\n220,a,0,\n440.5,,1.5,\n",
        "time_s;frequency\r\n0;220\r\n;\r\n1,5;440,5\r\n".encode("utf-16"),
        b"My tune\ntime;f0\n0;220\n1,5;440,5\n",
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(data, tmp_path):
    (tmp_path / "c.csv").write_bytes(data)
    curves = read_curves(tmp_path / "c.csv")
    assert (curves.quality, curves.times.tolist(), curves.hz.tolist()) == ("f0", [0, 1.5], [220, 440.5])


def test_a_column_that_is_passed_over_is_named(tmp_path, caplog):
    (tmp_path / "c.csv").write_text("time,f0,volume\n0,220,-9\n1,220,-9\n")
    assert read_curves(tmp_path / "c.csv").loudness_db.tolist() == [-20, -20] and "column volume" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "two points"),
        ("time,f0\n0,220\n1,A4\n", "line 3"),
        ("time,f0\n0,220\n1\n", "line 3"),
        ("time,f0\n0,220\n1,5,440\n", "line 3"),
        ("time,f0\n0,220\n1,nan\n", "line 3"),
        ('time,centroid\n0,900\n1,"1,500"\n', "centroid is 1.5"),
        ('time,f0\n0,220.5\n"1,200",220\n', "line 3: 1,200 may be thousands"),
        ("time (ms),f0\n0,220\n500,220\n", "need time"),
        ("when,pitch\n0,60\n1,62\n", "line 1"),
        ('time,bandwidth\n0,900\n1,"1,500"\n', "bandwidth is 1.5"),
        ("time,f0\n1,220\n0,220\n", "must rise"),
        ("time,f0\n0,220\n1e9,220\n", "3600 seconds"),
        ("time,f0,centroid\n0,220,900\n1,220,900\n", "exactly one"),
        ("time,f0,F0\n0,220,220\n1,220,220\n", "twice"),
        ("time,f0,loudness\n0,220,80\n1,220,80\n", "under full scale"),
    ],
)
def test_a_fault_is_named_with_the_file(text, cause, tmp_path):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(UserError, match=rf"c\.csv.*{cause}"):
        read_curves(tmp_path / "c.csv")
