"""SIGUSR1, which SLURM sends before a job's time runs out: save if need be, requeue the job, and leave."""

import logging
import os
import signal
import socket
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from timbrekit.io.slurm import is_first_process, slurm_job

log = logging.getLogger(__name__)
EXIT_CODE = 75  # "try again later" in sysexits.h
_REQUEUEING = threading.Lock()


class Notice:
    """While `deferred`, the signal only sets `received`, and whoever deferred it calls `leave`."""

    deferred = False
    received = False
    requeued = False


@contextmanager
def listening() -> Iterator[Notice]:
    """Handle SIGUSR1 in this process, and keep it from every process that this one starts meanwhile.

    Lightning's own handler saves at once, perhaps half way through an update.
    """
    notice, listener = Notice(), os.getpid()
    if not hasattr(signal, "SIGUSR1") or threading.current_thread() is not threading.main_thread():
        yield notice
        return

    def handle(number: int, frame: object) -> None:
        if os.getpid() != listener:  # forked by a thread that is older than our mask
            return
        notice.received = True
        if not notice.deferred:
            leave(notice)

    previous = signal.signal(signal.SIGUSR1, handle)
    try:
        with _received_by_one_thread(notice):
            yield notice
    finally:
        if previous is not None:
            signal.signal(signal.SIGUSR1, previous)


@contextmanager
def _received_by_one_thread(notice: Notice) -> Iterator[None]:
    """Block SIGUSR1 in all but a thread of its own. Python still runs the handler in the main thread.

    SLURM signals every process of a step, and the signal kills one that has no handler yet. A child inherits the mask
    through both fork and exec, so it is safe from its first instruction, whichever library started it and however.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)

    def watch() -> None:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGUSR1])
        while numbers := reader.recv(64):
            if signal.SIGUSR1 in numbers and not notice.deferred:
                _requeue(notice)  # no handler runs while the main thread waits in C for a rank that has already left

    watcher = threading.Thread(target=watch, name="SIGUSR1", daemon=True)
    wakeup = signal.set_wakeup_fd(writer.fileno())
    watcher.start()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    try:
        yield
    finally:
        signal.set_wakeup_fd(wakeup)
        with reader, writer:
            writer.shutdown(socket.SHUT_WR)  # closing would not end the stream while a forked worker has a copy
            watcher.join()
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def leave(notice: Notice | None = None) -> NoReturn:
    """Requeue the job, unless that was done for this `notice` already, and exit."""
    notice = notice or Notice()
    notice.deferred = True  # so that a second signal does not interrupt the requeue
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # the requeue sends it, and Lightning would wait for ranks long gone
    _requeue(notice)
    if is_first_process() and not slurm_job():
        log.info("stopped by SIGUSR1")
    raise SystemExit(EXIT_CODE)


def _requeue(notice: Notice) -> None:
    with _REQUEUEING:
        if notice.requeued or not (job := slurm_job()) or not is_first_process():
            return
        notice.requeued = True
        log.info("time is nearly up: requeueing job %s", job)
        try:
            subprocess.run(["scontrol", "requeue", job], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            log.error("could not requeue (%s). Submit the job again with --run naming this run's folder.", error)
