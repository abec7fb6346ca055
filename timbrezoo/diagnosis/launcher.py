"""What torchrun's and SLURM's variables say, and whether `fit` could run under them."""

import os
import shutil
import socket
import sys
from dataclasses import dataclass

from timbrekit.io.slurm import in_slurm_shell, slurm_job, started_by_srun
from timbrezoo.diagnosis.findings import Problem

_RANK_VARIABLES = ("RANK", "LOCAL_RANK", "NODE_RANK", "GROUP_RANK", "WORLD_SIZE", "LOCAL_WORLD_SIZE")


@dataclass(frozen=True)
class Launch:
    """How this process was started. `by` is None if no launcher started it."""

    by: str | None = None
    processes: int = 1
    nodes: int = 1
    rank: int = 0
    local_rank: int = 0

    @property
    def per_node(self) -> int:
        return max(1, self.processes // self.nodes)


def find_launch() -> Launch:
    if "TORCHELASTIC_RUN_ID" in os.environ:
        processes = _number("WORLD_SIZE")
        nodes = max(1, processes // _number("LOCAL_WORLD_SIZE"))
        return Launch("torchrun", processes, nodes, _number("RANK", 0), _number("LOCAL_RANK", 0))
    if started_by_srun():
        size = _number("SLURM_STEP_NUM_TASKS"), _number("SLURM_STEP_NUM_NODES")
        return Launch("srun", *size, _number("SLURM_PROCID", 0), _number("SLURM_LOCALID", 0))
    return Launch()


def check_launch(devices: int | None) -> str:
    launch = find_launch()
    if launch.by != "torchrun" and "SLURM_JOB_ID" in os.environ and not in_slurm_shell():
        _check_tasks(launch, devices)
    if launch.by:
        started = f"{launch.by} started {launch.processes} process(es) on {launch.nodes} node(s)"
        if launch.per_node * launch.nodes != launch.processes:
            raise Problem(f"{started}, which is not the same number on each", "Start as many on each node.")
        if devices not in (None, launch.per_node):
            flag = "--nproc-per-node" if launch.by == "torchrun" else "--ntasks-per-node"
            cure = f"Give {launch.by} {flag}={devices}, or give --devices {launch.per_node}."
            raise Problem(f"{started}, but --devices is {devices}", cure)
        return started
    if "LOCAL_RANK" in os.environ:
        detail = "LOCAL_RANK is set, though no launcher was found, so `fit` would wait for processes and start none"
        raise Problem(detail, "Unset LOCAL_RANK, unless a launcher of your own sets it.", "warning")
    if in_slurm_shell() and slurm_job():
        detail = "this is an interactive SLURM shell, but its job's name makes Lightning take it for a batch job"
        raise Problem(detail, "Before `fit`, run: export SLURM_JOB_NAME=interactive", "warning")
    if in_slurm_shell():
        return "an interactive SLURM shell. Commands start their own processes here, and nothing is requeued"
    return "none, so commands start their own processes"


def check_requeue() -> str:
    if not slurm_job():
        raise Problem("this is not a SLURM batch job", status="skipped")
    if not shutil.which("scontrol"):
        detail = "scontrol is not on the path, so a job that runs out of time saves, but cannot requeue itself"
        raise Problem(detail, "Add SLURM's programs to PATH in the job's script or container.", "warning")
    return "scontrol is on the path"


def own_ranks(devices: int) -> list[dict[str, str]]:
    """The environment of each process in a group that we start ourselves, which stays on the loopback interface."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(probe.getsockname()[1])}
    kept = {
        name: value
        for name, value in os.environ.items()
        if name not in _RANK_VARIABLES and not name.startswith(("SLURM_", "TORCHELASTIC_"))
    }
    loopback = {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}
    return [loopback | kept | meeting | {"LOCAL_RANK": str(rank)} for rank in range(devices)]


def _check_tasks(launch: Launch, devices: int | None) -> None:
    """Lightning takes a batch job's number of processes from its tasks, whether or not srun started them."""
    tasks, each = _number("SLURM_NTASKS"), _number("SLURM_NTASKS_PER_NODE")
    if tasks > 1 and "SLURM_NTASKS_PER_NODE" not in os.environ:
        detail = f"the job has {tasks} tasks but no --ntasks-per-node, which Lightning refuses"
        raise Problem(detail, "In the job's script, replace --ntasks with --nodes and --ntasks-per-node.")
    if "SLURM_NTASKS" in os.environ and devices not in (None, each):
        cure = f"Give SLURM --ntasks-per-node={devices}, or give --devices {each}."
        raise Problem(f"the job has {each} task(s) on each node, but --devices is {devices}", cure)
    if tasks > 1 and not launch.by:
        detail = f"the job has {tasks} tasks, but srun did not start this one. Started so, `fit` would hang"
        raise Problem(detail, "Put srun before each command, this one too.", "warning")


def _number(name: str, least: int = 1) -> int:
    text = os.environ.get(name, str(least))
    if not text.isdecimal() or int(text) < least:
        raise Problem(f"{name} is '{text}', not a whole number from {least} up", f"Leave {name} to the launcher.")
    return int(text)
