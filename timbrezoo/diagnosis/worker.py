"""A process that runs checks, so that a crash or a hang fails one check and no more.

Requests and answers are lines of JSON. Whatever a library prints goes to a file, and is read only after a crash.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from queue import Empty, SimpleQueue
from tempfile import TemporaryFile
from typing import IO, Any

from timbrekit.errors import UserError, first_line
from timbrezoo.diagnosis.findings import REINSTALL, Problem

PATIENCE = 180.0  # seconds. A first import from a cluster's file system can take a minute


class Worker:
    """Starts at the first request, and again after a crash. All that it writes goes into `scratch`."""

    def __init__(self, scratch: Path, environment: Mapping[str, str]) -> None:
        folders = dict.fromkeys(("TMPDIR", "MPLCONFIGDIR", "NUMBA_CACHE_DIR"), str(scratch))
        paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
        self._environment = {"OMP_NUM_THREADS": "1", **environment, **folders, "PYTHONPATH": paths}
        self._scratch = scratch
        self._process: subprocess.Popen[str] | None = None

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def ask(self, function: str, *arguments: Any) -> Any:
        """What `module:function` returns. A module with no dot is one of this package's. Raises `Problem`."""
        process = self._process or self._start()
        assert process.stdin is not None
        with suppress(OSError):  # it has ended, which the missing answer shows
            print(json.dumps([function, arguments]), file=process.stdin, flush=True)
        try:
            line = self._answers.get(timeout=PATIENCE)
        except Empty:
            self.stop()
            raise Problem(f"it gave no answer in {PATIENCE:g} s") from None
        if not line:
            ending = self._ending(process.wait())
            self.stop()
            raise Problem(ending)
        answer = json.loads(line)
        if "problem" in answer:
            raise Problem(*answer["problem"])
        return answer["value"]

    def kill(self) -> None:
        """End the process. Another thread may call this, and a waiting `ask` then raises."""
        if process := self._process:
            process.kill()

    def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(subprocess.TimeoutExpired):  # a process that is stuck in a driver cannot be killed
                process.wait(10)
            with suppress(OSError):
                assert process.stdin is not None
                process.stdin.close()
            self._printed.close()

    def _start(self) -> "subprocess.Popen[str]":
        self._printed = TemporaryFile(dir=self._scratch)  # noqa: SIM115  (`stop` closes it)
        self._answers: SimpleQueue[str] = SimpleQueue()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._printed,
            env=self._environment,
            text=True,
        )
        threading.Thread(target=_forward, args=(self._process.stdout, self._answers), daemon=True).start()
        return self._process

    def _ending(self, code: int) -> str:
        self._printed.seek(0)
        last = self._printed.read().decode(errors="replace").strip().rpartition("\n")[2]
        how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
        return f"the process crashed ({how})" + (f". Its last output was: {last}" if last else "")


def _forward(lines: IO[str], queue: "SimpleQueue[str]") -> None:
    with lines:
        for line in lines:
            queue.put(line)
    queue.put("")


def _answer(function: str, arguments: Iterable[Any]) -> dict[str, Any]:
    try:
        name = function if "." in function else f"{__package__}.{function}"
        return {"value": resolve_name(name)(*arguments)}
    except Problem as problem:
        return {"problem": [problem.detail, problem.cure, problem.status]}
    except UserError as error:
        return {"problem": [first_line(error)]}
    except ImportError as error:
        return {"problem": [first_line(error), REINSTALL]}
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        return {"problem": [f"{first_line(error)} ({'/'.join(Path(frame.filename).parts[-2:])}, line {frame.lineno})"]}


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends this process
    incoming, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: SimpleQueue[str] = SimpleQueue()

    def listen() -> None:
        for line in incoming:
            requests.put(line)
        os._exit(0)  # the parent is gone, and a check that hangs must not outlive it

    threading.Thread(target=listen, daemon=True).start()
    while True:
        answer = _answer(*json.loads(requests.get()))
        os.ftruncate(2, os.lseek(2, 0, os.SEEK_SET))  # a later crash is not to be blamed on this check's output
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    _serve()
