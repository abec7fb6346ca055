import errno
import logging
import os
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from threading import Event
from types import SimpleNamespace

import pytest

from tests.catalogues import put
from timbrekit.downloads import fetching, origins
from timbrekit.downloads.catalogue import data_folder
from timbrezoo import UserError, fetch_data, list_data
from timbrezoo.cli import main

BLOCKS = 2 * 2**16  # a whole number of the blocks that are read, so that a cut here loses nothing


def home():
    return data_folder() / "real/owner/sounds"


def on_disk(root=None):
    root = root or home()
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in root.rglob("*") if path.is_file()}


def without(contents, path):
    return {name: content for name, content in contents.items() if name != path}


def cut(handler):
    handler.serve(BLOCKS)


def status(code, retry_after=None):
    headers = {"Content-Length": 0} | ({} if retry_after is None else {"Retry-After": retry_after})
    return lambda handler: handler.answer(code, b"", headers)


def add_many(contents):
    contents |= {f"{number}.wav": bytes([number]) * 10 for number in range(200)}


@pytest.fixture
def source(contents, tmp_path):
    for path, content in contents.items():
        put(tmp_path / "usb/owner/sounds" / path, content)
    return tmp_path / "usb"


def test_a_fetch_shows_size_and_terms_and_a_second_one_downloads_nothing(server, contents, capsys, caplog):
    for _ in range(2):
        assert main(["data", "fetch", "real", "real"]) == 0
        assert capsys.readouterr().out == f"{data_folder() / 'real'}\n"
        assert on_disk() == contents and server.asked == {path: [0] for path in contents}
    assert "3 files, 0.4 MB" in caplog.text and "CC BY 4.0. Credit: A. Player" in caplog.text


def test_the_list_follows_the_state_and_uses_no_network(server, contents, capsys):
    assert main(["data", "fetch"]) == 0
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("0.4 MB", "not fetched", "CC BY 4.0", "c0ffee"))
    assert not server.asked and not data_folder().exists()
    put(home() / "short.wav", contents["short.wav"])
    assert (list_data()[0].fetched, list_data()[0].size) == (1, 403_000)
    fetch_data("real")
    assert list_data()[0].state == "fetched"


def test_a_cut_transfer_resumes_for_as_long_as_it_gets_further(server, contents):
    server.faults["long.wav"] = [cut] * 3  # more than the two retries
    fetch_data("real")
    assert on_disk() == contents and server.asked["long.wav"] == [0, BLOCKS, 2 * BLOCKS, 3 * BLOCKS]


def test_the_next_fetch_resumes_a_file_that_was_never_in_use(server, contents):
    server.faults["long.wav"] = [cut, status(503), status(503)]
    with pytest.raises(UserError, match=r"long.wav \(HTTP 503\)"):
        fetch_data("real")
    assert not (home() / "long.wav").exists()
    fetch_data("real")
    assert on_disk() == contents and server.asked["long.wav"] == [0, BLOCKS, BLOCKS, BLOCKS]


@pytest.mark.parametrize(
    "faults",
    [
        pytest.param([cut, lambda one: one.answer(200, one.content)], id="Range is ignored"),
        pytest.param([cut, status(416)], id="Range is refused"),
        pytest.param([cut, lambda one: one.answer(206, one.content[5:])], id="another range is sent"),
        pytest.param([lambda one: one.answer(200, one.content[:BLOCKS], {})], id="a cut with no stated length"),
        pytest.param([lambda one: setattr(one, "close_connection", True)], id="no answer"),
        pytest.param([status(500), status(429, "soon")], id="a passing error"),
    ],
)
def test_a_fault_that_passes_is_survived(server, contents, faults):
    server.faults["long.wav"] = [*faults]
    fetch_data("real")
    assert on_disk() == contents and not server.faults["long.wav"]


def test_a_stalled_transfer_times_out_and_resumes(server, contents, monkeypatch):
    ended = Event()
    monkeypatch.setattr(origins, "TIMEOUT_SECONDS", (10, 0.5))
    server.faults["long.wav"] = [lambda handler: (cut(handler), ended.wait(20), server.asked.clear())]
    fetch_data("real")
    assert on_disk() == contents and server.asked["long.wav"][-1] == BLOCKS
    ended.set()


@pytest.mark.parametrize("left", [b"?" * 500, b"?" * 1_000, b"?" * 1_500], ids=len)
def test_a_spoilt_draft_is_started_again(server, contents, left):
    put(home() / ".short.wav.part", left)
    fetch_data("real")
    assert on_disk() == contents


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (status(404), "HTTP 404"),
        (lambda one: one.answer(200, one.content[::-1]), "wrong SHA-256"),
        (lambda one: one.answer(200, b"<html>Log in to use this network</html>"), "shorter than"),
        (lambda one: one.answer(200, one.content + b"!"), "longer than"),
        (lambda one: one.answer(200, one.content * 20, {}), "longer than"),
    ],
)
def test_one_bad_file_is_named_at_the_end_and_leaves_nothing(server, contents, capsys, fault, reason):
    server.faults["long.wav"] = [fault]
    assert main(["data", "fetch", "real"]) == 2
    printed = capsys.readouterr()
    assert not printed.out and printed.err.count("error: ") == 1
    assert f"1 of 3 files were not fetched: owner/sounds/long.wav ({reason}" in printed.err
    assert on_disk() == without(contents, "long.wav")


def test_retry_after_holds_back_the_other_files_too(server, contents, monkeypatch):
    """On a made-up clock, which only a wait moves."""
    now, asked_at = [0.0], []
    monkeypatch.setattr(origins, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(origins.Origin, "_pause", lambda self, seconds=0: now.__setitem__(0, now[0] + seconds))
    monkeypatch.setattr(origins, "BACKOFF_SECONDS", ())
    monkeypatch.setattr(fetching, "CONNECTIONS", 1)
    server.faults["long.wav"] = [status(429, 120)]
    server.faults["short.wav"] = [lambda handler: (asked_at.append(now[0]), handler.serve())]
    with pytest.raises(UserError, match="HTTP 429"):
        fetch_data("real")
    assert asked_at == [120] and on_disk() == without(contents, "long.wav")


def test_a_wait_of_an_hour_is_left_to_the_user(server):
    server.faults["long.wav"] = [status(429, 3600)]
    with pytest.raises(UserError, match="a wait of 60 minutes"):
        fetch_data("real")


def test_a_server_that_always_fails_is_not_asked_for_every_file(server, contents):
    add_many(contents)
    server.faults |= {path: [status(503)] * 3 for path in contents}
    with pytest.raises(UserError, match=r"keeps failing \(HTTP 503\)"):
        fetch_data("real")
    assert len(server.asked) < 100


def test_no_network_stops_the_fetch_with_no_retry(server, monkeypatch):
    monkeypatch.setattr(origins, "BACKOFF_SECONDS", ())
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr(origins, "HOST", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(UserError, match=r"^cannot reach 127.0.0.1:\d+ \([\w ]+\).*--from"):
            fetch_data("real")
    assert not on_disk()


@pytest.mark.parametrize("step", ["open", "fsync"])
def test_a_disk_that_fills_stops_the_fetch_and_the_next_one_ends_it(server, contents, monkeypatch, step):
    def full(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    add_many(contents)
    with monkeypatch.context() as patch:
        patch.setattr(fetching, "ThreadPool", lambda count: nullcontext(SimpleNamespace(imap_unordered=map)))
        patch.setattr(Path if step == "open" else os, step, full)
        with pytest.raises(UserError, match=r"No space left.*TIMBREZOO_DATA"):
            fetch_data("real")
    assert len(server.asked) == 1 and not list_data()[0].fetched
    fetch_data("real")
    assert on_disk() == contents


def test_a_disk_that_is_too_small_is_noticed_first(server, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(total=10**9, free=100_000))
    with pytest.raises(UserError, match=r"needs 0.4 MB more, and its disk has 0.1 MB free"):
        fetch_data("real")
    assert not server.asked


def test_a_damaged_file_of_the_right_size_is_taken_out_of_use_and_repaired(server, contents):
    fetch_data("real")
    put(home() / "short.wav", bytes(1_000))
    server.faults["short.wav"] = [status(404)]
    with pytest.raises(UserError, match="HTTP 404"):
        fetch_data("real")
    assert on_disk() == without(contents, "short.wav")
    fetch_data("real")
    assert on_disk() == contents and server.asked["long.wav"] == [0]


def test_a_second_fetch_waits_for_the_first_and_repeats_nothing(server, contents, monkeypatch, caplog):
    started, waiting = Event(), Event()
    caplog.set_level(logging.INFO, "timbrekit")
    monkeypatch.setattr(fetching.log, "filters", [lambda record: "Waiting" in record.msg and waiting.set()])
    server.faults["long.wav"] = [lambda handler: (started.set(), waiting.wait(20), handler.serve())]
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(fetch_data, "real")
        assert started.wait(20) and fetch_data("real") == first.result()
    assert waiting.is_set() and on_disk() == contents and server.asked == {path: [0] for path in contents}


def test_no_login_is_sent(server, tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("default login made password up\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    fetch_data("real")
    assert [headers["Authorization"] for headers in server.headers] == [None] * 3


def test_a_folder_serves_in_the_networks_place(server, contents, source):
    put(home() / ".long.wav.part", contents["long.wav"][:100])
    assert main(["data", "fetch", "real", "--from", str(source)]) == 0
    assert on_disk() == on_disk(source / "owner/sounds") == contents and not server.asked


def test_a_folders_files_get_the_same_checks(server, contents, source):
    put(source / "owner/sounds/short.wav", bytes(1_000))
    (source / "owner/sounds/long.wav").unlink()
    with pytest.raises(UserError, match=r"2 of 3 .*long.wav \(not in the folder\); .*short.wav \(wrong SHA-256\)"):
        fetch_data("real", source)
    assert list(on_disk()) == ["French horn/A#3 ü.wav"] and not server.asked


def test_a_folder_in_one_files_way_does_not_stop_the_others(server, contents):
    (home() / "short.wav").mkdir(parents=True)
    with pytest.raises(UserError, match=r"1 of 3 .*short.wav \(cannot be written"):
        fetch_data("real")
    assert (home() / "long.wav").read_bytes() == contents["long.wav"]


def test_a_data_folder_that_is_a_file_names_the_variable(server):
    data_folder().write_text("in the way")
    with pytest.raises(UserError, match="TIMBREZOO_DATA"):
        fetch_data("real")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("real rating", "Did you mean 'ratings'"),
        ("real --from gone", "--from gone is not a folder"),
        ("--from .", "needs the name of a data set"),
        ("real --from .", "French horn/A#3 ü.wav and 2 more (not in the folder)"),
        ("real --from data/real", "is the folder that real is fetched into"),
    ],
)
def test_a_mistake_gets_one_message(server, tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    home().mkdir(parents=True)
    assert main(["data", "fetch", *words.split()]) == 2
    assert message in capsys.readouterr().err and not server.asked and not on_disk()
