"""`listen serve`, as a process on loopback. Every answer here is simulated."""

import json
import re
import shutil
import socket
from contextlib import contextmanager

import pytest
import requests

import timbrezoo
from benchmarks.listening import serving
from benchmarks.listening.answers import answer_files, read_answers
from benchmarks.listening.key import read_key
from benchmarks.listening.making import page, served_page
from benchmarks.listening.serving import AnswerStore
from benchmarks.records.result import Credit
from benchmarks.reporting.listening import KINDS
from tests.benchmarks.listening.test_answers import answer
from tests.processes import TIMBREZOO, started
from timbrekit.errors import UserError
from timbrezoo.cli import main

COMPLETION = "https://panel.example/done?code=C0DE&who={id}"
ODD_IDS = ["=1+1", "../../key.json", "007", "7", '<b>"é";,</b>', "x" * 100]


@pytest.fixture(scope="module")
def made(small_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("test")
    timbrezoo.make_listening_test(
        small_run, folder, "oracle,eq-match", "naming,ab", cases=2, trials=4, completion=COMPLETION
    )
    return folder


@pytest.fixture
def study(made, tmp_path):
    return shutil.copytree(made, tmp_path / "study")


@contextmanager
def served(folder, port=0):
    """The server's address. On leaving, the server is killed with no chance to tidy up."""
    with started([*TIMBREZOO, "listen", "serve", str(folder), "--port", str(port)]) as process:
        url = process.stdout.readline().strip()
        assert url.startswith("http://127.0.0.1:"), process.stderr.read()
        yield url


@pytest.fixture(scope="module")
def server(made, tmp_path_factory):
    folder = shutil.copytree(made, tmp_path_factory.mktemp("served") / "study")
    with served(folder) as url, requests.Session() as client:
        client.trust_env = False  # no proxy
        yield folder, url, client


def stored(folder):
    found = read_answers(read_key(folder), answer_files([folder / "answers"]))
    return {(one.listener, one.trial.id, one.question): one.value for one in found}


def trial_of(folder, kind):
    return next(trial for trial in read_key(folder).trials if trial.kind == kind)


def test_only_the_page_and_the_clips_are_served(server):
    folder, url, client = server
    clip = trial_of(folder, "ab").clips[0]
    (folder / "public/audio/notes.txt").write_text("the researcher's own")
    assert 'data-answers="sent"' in client.get(url).text
    assert client.get(f"{url}audio/{clip}").content == (folder / "public/audio" / clip).read_bytes()
    assert client.get(f"{url}audio/{clip}", headers={"Range": "bytes=0-3"}).content == b"RIFF"  # Safari asks so
    for path in ("key.json", "audio/..%2F..%2Fkey.json", "audio/notes.txt", "audio/", "answers"):
        assert client.get(url + path).status_code in (404, 405), path


def test_a_bad_request_is_refused_whole(server):
    folder, url, client = server
    key, ab, naming = read_key(folder), trial_of(folder, "ab").id, trial_of(folder, "naming").id
    good = {"test": key.id, "listener": "refused", "answers": [[ab, "closer", "a"]]}
    for change, reason in [
        ({"test": "another"}, "another test"),
        ({"listener": " "}, "1 to 100 characters"),
        ({"listener": "x" * 101}, "1 to 100 characters"),
        ({"listener": 7}, "needs a test"),
        ({"answers": [[ab, "closer"]]}, "needs a test"),
        ({"answers": [[ab, "closer", "a"], ["t0", "closer", "a"]]}, "does not ask"),
        ({"answers": [[ab, "closer", "c"]]}, "not one of: a, b, same"),
        ({"answers": [[naming, "name", "x" * 81]]}, "limit of 80"),
    ]:
        reply = client.post(f"{url}answers", json=good | change)
        assert reply.status_code == 400 and reason in reply.text
    as_json = {"Content-Type": "application/json"}
    large = json.dumps(good | {"padding": "x" * 64_000}).encode()
    assert client.post(f"{url}answers", data=large, headers=as_json).status_code == 413
    assert client.post(f"{url}answers", data=iter([large]), headers=as_json).status_code == 413  # of no stated length
    assert client.post(f"{url}answers", data="[" * 60_000, headers=as_json).status_code == 400
    assert client.post(f"{url}answers", data=json.dumps(good)).status_code == 415
    assert not (folder / "answers").exists()
    assert client.post(f"{url}answers", json=good).json() == {"completed": [ab]}


def test_a_second_server_for_one_test_is_refused(server, capsys):
    assert main(["listen", "serve", str(server[0]), "--port", "0"]) == 2
    assert "Stop that one first" in capsys.readouterr().err


def test_ids_and_answers_stay_text(study):
    answers, naming = AnswerStore(read_key(study), study / "answers"), trial_of(study, "naming").id
    for listener in ODD_IDS:
        answers.add(listener, {(naming, "name"): "vio"})
        assert answers.add(listener, {(naming, "name"): "=a;b;c;d;e;f;g\nh"}) == answers.add(listener, {}) == [naming]
    assert stored(study) == {(listener, naming, "name"): "=a;b;c;d;e;f;g h" for listener in ODD_IDS}
    files = list((study / "answers").iterdir())
    assert len(files) == len(ODD_IDS) and not any('"=' in path.read_text("utf-8") for path in files)


def test_no_new_listener_is_taken_past_the_limit_and_a_damaged_file_is_left_alone(study, monkeypatch):
    monkeypatch.setattr(serving, "MAX_LISTENERS", 1)
    answers, place = AnswerStore(read_key(study), study / "answers"), (trial_of(study, "ab").id, "closer")
    answers.add("ann", {place: "a"})
    with pytest.raises(ValueError, match="limit of 1 listeners"):
        answers.add("bob", {place: "a"})
    answers.add("ann", {place: "b"})
    assert stored(study) == {("ann", *place): "b"}
    (path,) = (study / "answers").iterdir()
    path.write_text("notes")
    with pytest.raises(UserError, match=path.name):
        answers.add("ann", {place: "a"})
    assert path.read_text() == "notes"


def test_mistakes_name_their_cure(study, small_run, capsys):
    def refusal(*arguments):
        assert main(["listen", *map(str, arguments)]) == 2
        return capsys.readouterr().err

    assert "Name the listeners' files" in refusal("read", study)
    assert "must start with https://" in refusal("make", small_run, "--out", study, "--completion", "javascript:1")
    assert "from 0 to 65535" in refusal("serve", study, "--port", 70_000)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "another --host or --port" in refusal("serve", study, "--port", taken.getsockname()[1])
    (study / "public/audio" / trial_of(study, "ab").clips[0]).unlink()
    assert "lacks 1 of the test's clips" in refusal("serve", study)


def test_audio_that_may_not_be_hosted_is_served_on_loopback_alone(study, monkeypatch):
    (study / "public/index.html").write_text(page(read_key(study), 4, [Credit("a", "b", "c", hostable=False)]), "utf-8")
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it would have listened"))
    with pytest.raises(UserError, match="may not be hosted"):
        timbrezoo.serve_listening_test(study, "0.0.0.0", 0)


def test_a_page_that_could_not_send_is_served_with_the_same_trials(study):
    """Such a page had this line, with these two keys."""
    index, test = study / "public/index.html", re.compile(r"const TEST = (.*);")
    blocks = json.loads(test.search(index.read_text("utf-8"))[1])["blocks"]
    index.write_text(f"<body>\nconst TEST = {json.dumps({'blocks': blocks, 'id': read_key(study).id})};\n")
    html = served_page(read_key(study), study / "public").html
    assert 'data-answers="sent"' in html and json.loads(test.search(html)[1])["blocks"] == blocks


class Listener:
    """A browser profile of its own, which notes each answer that it gives."""

    def __init__(self, browser, folder, url, query):
        self.context, self.trials, self.url = browser.new_context(), read_key(folder).trials, f"{url}?{query}"
        self.given, self.faults = {}, []
        self.context.on("request", lambda one: one.url.startswith((url, "data:")) or self.faults.append(one.url))
        self.open()

    def open(self):
        self.tab = self.context.new_page()
        self.tab.on("pageerror", lambda error: self.faults.append(error.message))
        self.tab.goto(self.url)

    def start(self):
        self.tab.get_by_role("button", name="Start", exact=True).click()

    def play(self):
        self.tab.wait_for_selector("#trial", state="visible")
        self.tab.eval_on_selector_all("audio", "async players => { for (const one of players) await one.play(); }")

    def answer(self):
        clips = self.tab.eval_on_selector_all("audio", "players => players.map(one => one.src.split('/').pop())")
        trial = next(one for one in self.trials if one.clips == clips)
        answer(self.tab, trial)
        form = self.tab.evaluate("Object.fromEntries(new FormData(document.forms[0]))")
        self.given |= {(trial.id, one.key): form[one.key].casefold() for one in KINDS[trial.kind].questions}
        self.tab.get_by_role("button", name="Next").click()

    def take(self, trials):
        for _ in range(trials):
            self.play()
            self.answer()


def test_two_listeners_finish_though_pages_close_and_the_server_is_killed(browser, study, capsys):
    with served(study) as url:
        ann = Listener(browser, study, url, "PROLIFIC_PID=5f3a&STUDY_ID=9")
        bob = Listener(browser, study, url, "participant=%3D%22b%2F%26")
        for _ in range(3):
            for listener in (ann, bob):
                listener.given or listener.start()
                listener.take(1)
        bob.tab.wait_for_function("!unsent().length")
        bob.tab.close()
        ann.take(2)
        ann.play()
    ann.answer()  # her last, with no server
    ann.tab.wait_for_selector("#unsent", state="visible")
    assert ann.tab.locator("#waiting").is_visible() and not ann.tab.locator("#completion").is_visible()

    with served(study, url.split(":")[-1].strip("/")):
        link = ann.tab.get_by_role("link", name="Complete the study").get_attribute("href")
        assert link == COMPLETION.format(id="5f3a")
        bob.open()
        bob.take(1)
        bob.tab.wait_for_function("!unsent().length")
        on_his_phone = Listener(browser, study, url, bob.url.split("?")[1])
        on_his_phone.take(2)
        link = on_his_phone.tab.get_by_role("link", name="Complete the study").get_attribute("href")
        assert link == COMPLETION.format(id="%3D%22b%2F%26")

    given = {"5f3a": ann.given, '="b/&': bob.given | on_his_phone.given}
    assert [len(own) for own in given.values()] == [6, 6]
    assert stored(study) == {(name, *place): value for name, own in given.items() for place, value in own.items()}
    assert not ann.faults + bob.faults + on_his_phone.faults
    assert main(["listen", "read", str(study), "--out", str(study / "results"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["listeners"] == 2


def test_a_static_page_puts_the_participant_in_its_file(tab, study):
    address = (study / "public/index.html").as_uri()
    tab.goto(f"{address}?PROLIFIC_PID={{{{%PROLIFIC_PID%}}}}")
    assert re.fullmatch("l[0-9a-f]{12}", tab.evaluate("state.listener"))
    tab.goto(f"{address}?id={'x' * 101}")
    assert tab.locator("#bad-id").is_visible() and not tab.locator("#welcome").is_visible()
    tab.goto(f"{address}?id=-a,b")
    tab.get_by_role("button", name="Start", exact=True).click()
    tab.eval_on_selector_all("audio", "async players => { for (const one of players) await one.play(); }")
    tab.locator("[name=name]").fill("harp")
    with tab.expect_download() as waiting:
        tab.get_by_role("button", name="Download the answers so far").click()
    waiting.value.save_as(study / "answers" / waiting.value.suggested_filename)
    assert [(name, value) for (name, _, _), value in stored(study).items()] == [("-a,b", "harp")]
