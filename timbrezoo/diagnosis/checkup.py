"""Which checks `doctor` makes, in which order, and the cure for each when nothing more exact is known."""

import logging
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, suppress
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path
from shlex import quote
from tempfile import TemporaryDirectory
from typing import Any

from timbrekit.errors import UserError, unknown_name
from timbrezoo.diagnosis.findings import REINSTALL, Check, Diagnosis, Problem, redacted
from timbrezoo.diagnosis.launcher import Launch, check_launch, check_requeue, find_launch, own_ranks
from timbrezoo.diagnosis.worker import Worker

log = logging.getLogger(__name__)
ACCELERATORS = ("auto", "cpu", "gpu", "cuda", "mps")
_OPTIONAL = {
    "essentia": "Without it, pitch_jaccard and multipitch_f1 are null.",
    "pyfluidsynth": "Without it, the renderer fluidsynth cannot run.",
}
_NO_FLUIDSYNTH = "Without it, no .sf3 file plays and no config with `renderer: fluidsynth` trains."
_NO_SOUNDFONT = "Without it, the configs and suites that name it cannot run."
_BAD_DEVICE = "Install a build of torch that supports this device and its driver, or give --accelerator cpu."
_BAD_METHOD = "Try another device or release of torch, or --accelerator cpu. If it persists, report it with --json."
_BAD_METHOD_ON_CPU = f"{REINSTALL} If it persists, report it with --json."
_NO_MEETING = (
    "See that every process starts and can reach MASTER_ADDR at MASTER_PORT. NCCL_SOCKET_IFNAME or GLOO_SOCKET_IFNAME "
    "chooses the interface, and NCCL_P2P_DISABLE=1 avoids a faulty link between GPUs."
)
_NO_CHECKPOINT = "Work in a folder that you can write to and that every node shares."


def doctor(accelerator: str = "auto", devices: int | None = None) -> Diagnosis:
    """Check that this machine can run a long job. It uses no network, and leaves no file behind.

    Args:
        accelerator: Kind of device to check: `cpu`, `gpu`, `cuda`, `mps`, or `auto` for the one that `fit` would take.
        devices: Number of processes on each node. Several do an all-reduce and a checkpoint. None means as many as
            torchrun or srun started, or else one.

    Returns:
        The `checks`, each with its status and cure, and whether they `passed`. A failed check raises nothing.
    """
    if accelerator not in ACCELERATORS:
        raise unknown_name("accelerator", accelerator, ACCELERATORS)
    if devices is not None and devices < 1:
        raise UserError(f"--devices is {devices}. Give a whole number from 1 up.")
    launch = Launch()
    with suppress(Problem):  # the launcher's check reports it
        launch = find_launch()
    with TemporaryDirectory(prefix="timbrezoo-doctor-", ignore_cleanup_errors=True) as scratch:
        checkup = _Checkup(Path(scratch), launch)
        with checkup.worker:
            checkup.run(accelerator, devices)
    return Diagnosis(tuple(checkup.checks), launch.rank)


class _Checkup:
    def __init__(self, scratch: Path, launch: Launch) -> None:
        self.scratch, self.launch = scratch, launch
        self.worker = Worker(scratch, {**os.environ, "TIMBREZOO_CACHE": str(scratch)})
        self.checks: list[Check] = []
        self.group = ""

    def run(self, accelerator: str, devices: int | None) -> None:
        self.versions()
        self.sounds()
        self.storage()
        self.begin("launcher")
        agreed = self.note("launcher", partial(check_launch, devices))
        self.note("requeue", check_requeue)
        devices = devices or self.launch.per_node
        device = self.device(accelerator, devices)
        self.methods(device)
        if devices > 1 or self.launch.processes > 1:
            self.begin("processes")
            if device and agreed:
                self.processes(device.partition(":")[0], devices)
            else:
                self.skip("all-reduce and checkpoint", "the device or the launcher failed")

    def versions(self) -> None:
        self.begin("versions")
        self.check("python", REINSTALL, "packages:check_python")
        broken: set[str] = set()
        for name, versions, needs in self.value("requirements", "packages:requirements", list(_OPTIONAL)) or ():
            cure = f"Run: pip install --force-reinstall --no-deps {quote(name + versions)}, and then: pip check"
            if causes := sorted(broken.intersection(needs)):
                self.skip(name, f"it needs {', '.join(causes)}")
                broken.add(name)
            elif not self.check(name, cure, "packages:check_package", name, versions, loss=_OPTIONAL.get(name)):
                broken.add(name)

    def sounds(self) -> None:
        self.begin("sounds")
        self.check("midirenderer", REINSTALL, "sounds:check_renderer", "midirenderer")
        self.check("FluidSynth", "", "sounds:check_renderer", "fluidsynth", loss=_NO_FLUIDSYNTH)
        for name in self.value("SoundFonts", "sounds:further_soundfonts") or ():
            self.check(name, "", "sounds:check_soundfont", name, loss=_NO_SOUNDFONT)

    def storage(self) -> None:
        self.begin("storage")
        with Worker(self.scratch, os.environ) as worker:  # the usual worker's cache is the scratch folder
            self.note("cache", partial(worker.ask, "storage:check_cache"), "Set TIMBREZOO_CACHE to another folder.")
        self.check("shipped weights", REINSTALL, "storage:check_weights")
        for name in self.value("data sets", "storage:data_sets") or ():
            self.check(f"data set {name}", "Set TIMBREZOO_DATA to another folder.", "storage:check_data_set", name)

    def device(self, accelerator: str, devices: int) -> str | None:
        self.begin("device")
        device = self.value("device", "devices:find_device", accelerator, devices, self.launch.local_rank)
        works = device and self.check("device", _BAD_DEVICE, "devices:check_device", device, accelerator)
        return device if works else None

    def methods(self, device: str | None) -> None:
        self.begin("methods")
        if device is None:
            return self.skip("every method", "there is no working device")
        if device == "cpu":
            self.skip("agreement with the CPU", "the device is the CPU, so a repeat run checks repeatability instead")
        cure = _BAD_METHOD_ON_CPU if device == "cpu" else _BAD_METHOD
        for name, is_trained in (self.value("methods", "methods:method_names") or {}).items():
            for task in ("training", "transfer") if is_trained else ("transfer",):
                if not self.check(f"{name} {task}", cure, f"methods:check_{task}", name, device):
                    try:
                        self.worker.ask("devices:check_device", device)
                    except Problem:  # after some faults, CUDA refuses all further work in that process
                        self.worker.stop()
        return None

    def processes(self, kind: str, devices: int) -> None:
        """Under a launcher each process has checked its own device, and their workers now meet."""
        launched, size = self.launch.processes > 1, (kind, devices, self.launch.nodes)
        with ExitStack() as stack:
            workers = [self.worker]
            if not launched:
                self.worker.stop()  # which frees its device's memory
                workers = [stack.enter_context(Worker(self.scratch, one)) for one in own_ranks(devices)]
            if not self.note("all-reduce", partial(_ask_all, workers, "devices:check_all_reduce", *size), _NO_MEETING):
                return self.skip("checkpoint", "the all-reduce failed")
            if launched:
                self.add_failures_of_other_ranks()
            self.note("checkpoint", partial(_checkpoint, workers, size), _NO_CHECKPOINT)
        return None

    def add_failures_of_other_ranks(self) -> None:
        own = [astuple(check) for check in self.checks if check.status == "failed"]
        for rank, failures in enumerate(self.value("other ranks", "devices:gathered", own, cure=_NO_MEETING) or ()):
            for check in (Check(*fields) for fields in failures if tuple(fields) not in own):
                self.checks.append(replace(check, group=self.group, name=f"{check.name} on rank {rank}"))

    def begin(self, group: str) -> None:
        self.group = group
        if self.launch.rank == 0:
            log.info("checking: %s", group)

    def check(self, name: str, cure: str, function: str, *arguments: Any, loss: str | None = None) -> bool:
        return self.note(name, partial(self.worker.ask, function, *arguments), cure, loss)

    def note(self, name: str, check: Callable[[], str], cure: str = "", loss: str | None = None) -> bool:
        """Whether the check did not fail. For something optional, `loss` says what is lost, and it only warns."""
        try:
            self.add(Check(self.group, name, "ok", check()))
        except Problem as problem:
            status, cure = "warning" if loss else problem.status, " ".join(filter(None, [loss, problem.cure or cure]))
            self.add(Check(self.group, name, status, problem.detail, cure))
        return self.checks[-1].status != "failed"

    def value(self, name: str, function: str, *arguments: Any, cure: str = REINSTALL) -> Any:
        """What further checks need to know, or None. Only a failure is noted."""
        try:
            return self.worker.ask(function, *arguments)
        except Problem as problem:
            return self.add(Check(self.group, name, "failed", problem.detail, problem.cure or cure))

    def skip(self, name: str, reason: str) -> None:
        self.add(Check(self.group, name, "skipped", reason))

    def add(self, check: Check) -> None:
        self.checks.append(replace(check, detail=redacted(check.detail), cure=redacted(check.cure)))


def _ask_all(workers: Sequence[Worker], function: str, *arguments: Any) -> str:
    """One of the workers' answers. The first problem ends them all, since the others would wait for that rank."""
    with ThreadPoolExecutor(len(workers)) as pool:
        try:
            asked = [pool.submit(worker.ask, function, *arguments) for worker in workers]
            return [answer.result() for answer in as_completed(asked)].pop()
        except BaseException:
            for worker in workers:
                worker.kill()
            raise


def _checkpoint(workers: Sequence[Worker], size: tuple[str, int, int]) -> str:
    try:
        with TemporaryDirectory(prefix=".timbrezoo-doctor-", dir=Path.cwd(), ignore_cleanup_errors=True) as folder:
            return _ask_all(workers, "devices:check_checkpoint", *size, folder)
    except OSError as error:
        raise Problem(f"cannot write in the working folder: {error.strerror}") from error
