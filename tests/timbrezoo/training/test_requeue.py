"""SIGUSR1 sent to a whole process group, as SLURM sends it to a step. No process here loads torch."""

import os
import signal
import sys
import threading
from pathlib import Path

import pytest

from tests.processes import finish
from timbrezoo.training.requeue import EXIT_CODE, listening

PREAMBLE = """
import ctypes, multiprocessing, os, signal, subprocess, sys, time
from timbrezoo.training.requeue import leave, listening
"""


@pytest.fixture
def requeues(tmp_path, monkeypatch):
    """Runs the lines inside `listening`, in a SLURM job. Returns what scontrol was asked."""
    monkeypatch.chdir(tmp_path)
    Path("scontrol").write_text('#!/bin/sh\necho "$@" >> asked\neval "$THEN"\n')
    Path("scontrol").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def run(*lines, code=EXIT_CODE, **variables):
        program = "\n    ".join([f"{PREAMBLE}with listening() as notice:", *lines])
        finish([sys.executable, "-c", program], code, SLURM_JOB_ID="77", **variables)
        return Path("asked").read_text().splitlines() if Path("asked").exists() else []

    return run


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_children_outlive_the_signal_from_the_moment_that_they_start(requeues, method):
    assert requeues(
        f"worker = multiprocessing.get_context({method!r}).Process(target=time.sleep, args=[0.2])",
        "worker.start()",
        "program = subprocess.Popen(['sleep', '0.2'])",
        "notice.deferred = True",
        "os.killpg(0, signal.SIGUSR1)",
        "worker.join()",
        "assert (worker.exitcode, program.wait()) == (0, 0)",
        "while not notice.received: time.sleep(0.01)",
        "leave(notice)",
    ) == ["requeue 77"]


def test_a_second_signal_does_not_requeue_again(requeues):
    asked = requeues("os.killpg(0, signal.SIGUSR1)", "while True: time.sleep(0.01)", THEN="kill -USR1 $PPID")
    assert asked == ["requeue 77"]


def test_a_process_that_is_stuck_outside_python_still_requeues(requeues):
    """As one is that waits in NCCL for a rank that has left. SLURM answers a requeue with SIGTERM."""
    stuck = "ctypes.CDLL(None).system(b'kill -USR1 $PPID; exec sleep 700 >&- 2>&-')"
    assert requeues(stuck, code=-signal.SIGTERM, THEN="kill $PPID") == ["requeue 77"]


@pytest.mark.parametrize("variables", [{"SLURM_PROCID": "1"}, {"SLURM_JOB_NAME": "bash"}])
def test_only_the_first_process_of_a_batch_job_requeues(requeues, variables):
    assert requeues("os.killpg(0, signal.SIGUSR1)", "while True: time.sleep(0.01)", **variables) == []


def test_a_caller_gets_its_signals_back():
    def state():
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [])
        return signal.getsignal(signal.SIGUSR1), mask, [one for one in threading.enumerate() if one.name == "SIGUSR1"]

    before = state()
    with listening():
        assert state() != before
    assert state() == before and signal.set_wakeup_fd(-1) == -1
