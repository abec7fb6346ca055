import errno
import os

import pytest

from timbrekit.errors import UserError
from timbrekit.io.files import check_file_name, refuse_to_overwrite, write_atomically


def test_a_full_disk_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_atomically(tmp_path / "a", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(UserError, match="No space left"):
        write_atomically(tmp_path / "a", b"new")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a", b"old")]


def test_a_read_only_file_and_a_file_in_the_way_are_named(tmp_path):
    (tmp_path / "a").touch(0o444)
    with pytest.raises(UserError, match="read-only"):
        write_atomically(tmp_path / "a", b"")
    with pytest.raises(UserError, match="a is in the way"):
        write_atomically(tmp_path / "a" / "b" / "c", b"")


def test_an_input_is_known_under_any_name(tmp_path):
    (tmp_path / "input").touch()
    (tmp_path / "link").symlink_to("input")
    with pytest.raises(UserError, match="would overwrite"):
        refuse_to_overwrite([tmp_path / "link"], [tmp_path / "input"])


@pytest.mark.parametrize("name", ["", "..", "../up", "a/b", "a\\b", "a\nb", "C:", "x" * 300])
def test_a_name_cannot_leave_its_folder(name):
    check_file_name("Étude (take 2), v1.0", "the id")
    with pytest.raises(UserError, match="cannot be a file name"):
        check_file_name(name, "the id")
