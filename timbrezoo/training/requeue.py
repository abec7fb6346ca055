"""SIGUSR1, which SLURM sends before a job's time runs out: save if need be, requeue the job, and leave."""

import logging
import os
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

log = logging.getLogger(__name__)
EXIT_CODE = 75  # "try again later" in sysexits.h


class Notice:
    """While `deferred`, the signal only sets `received`, and whoever deferred it calls `leave`."""

    deferred = False
    received = False


def slurm_job() -> str | None:
    """The job's id, which a requeue keeps. None outside a batch job: one interactive shell may hold many runs."""
    if os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive"):
        return None
    if "SLURM_ARRAY_JOB_ID" in os.environ:
        return f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ.get('SLURM_ARRAY_TASK_ID', 0)}"
    return os.environ.get("SLURM_JOB_ID")


def is_first_process() -> bool:
    """Whether this is rank zero, by the launcher's variables: no process group need exist yet."""
    return all(os.environ.get(name, "0") == "0" for name in ("SLURM_PROCID", "RANK", "LOCAL_RANK", "NODE_RANK"))


@contextmanager
def listening() -> Iterator[Notice]:
    """Handle SIGUSR1. Lightning's own handler saves at once, perhaps half way through an update."""
    notice = Notice()

    def handle(number: int, frame: object) -> None:
        notice.received = True
        if not notice.deferred:
            leave()

    able = hasattr(signal, "SIGUSR1") and threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGUSR1, handle) if able else None
    try:
        yield notice
    finally:
        if previous is not None:
            signal.signal(signal.SIGUSR1, previous)


def leave() -> NoReturn:
    job, first = slurm_job(), is_first_process()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # the requeue sends it, and Lightning would wait for ranks long gone
    if job and first:
        log.info("time is nearly up: requeueing job %s", job)
        try:
            subprocess.run(["scontrol", "requeue", job], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            log.error("could not requeue (%s). Submit the job again with --run naming this run's folder.", error)
    elif first:
        log.info("stopped by SIGUSR1")
    raise SystemExit(EXIT_CODE)
