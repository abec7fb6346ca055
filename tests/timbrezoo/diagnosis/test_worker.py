import os
from pathlib import Path

import pytest

from timbrezoo.diagnosis import worker as workers
from timbrezoo.diagnosis.findings import Problem
from timbrezoo.diagnosis.worker import Worker


@pytest.fixture
def worker(tmp_path):
    with Worker(tmp_path, os.environ) as started:
        yield started


def test_what_a_check_prints_or_reads_does_not_disturb_the_answers(worker, tmp_path):
    assert worker.ask("os.system", "echo noise; cat") == 0
    assert Path(worker.ask("tempfile.gettempdir")) == tmp_path


def test_an_error_is_named_and_the_process_goes_on(worker):
    process = worker.ask("os.getpid")
    with pytest.raises(Problem, match=r"JSONDecodeError: .*\(json/decoder.py, line \d+\)"):
        worker.ask("json.loads", "{")
    assert worker.ask("os.getpid") == process


def test_a_crash_fails_one_check_with_its_own_last_words(worker):
    worker.ask("builtins.print", "an earlier and longer line")
    with pytest.raises(Problem, match=r"crashed \(Killed.*\). Its last output was: bye$"):
        worker.ask("builtins.exec", "import os; os.write(2, b'bye'); os.kill(os.getpid(), 9)")
    assert worker.ask("math.sqrt", 9) == 3


def test_a_hang_fails_one_check_and_its_process_is_ended(worker, monkeypatch):
    process = worker.ask("os.getpid")
    with monkeypatch.context() as patch:
        patch.setattr(workers, "PATIENCE", 0.1)
        with pytest.raises(Problem, match=r"no answer in 0\.1 s"):
            worker.ask("signal.pause")
    with pytest.raises(ProcessLookupError):
        os.kill(process, 0)
    assert worker.ask("math.sqrt", 9) == 3
