"""The processes that share a benchmark: one, or many under Lightning's DDP, torchrun or SLURM."""

import atexit
import json
import os
import signal
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, TypeVar

import torch
from lightning.fabric import Fabric
from lightning.fabric.plugins.environments import ClusterEnvironment, LightningEnvironment, SLURMEnvironment
from lightning.fabric.strategies import DDPStrategy
from threadpoolctl import threadpool_limits
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from timbrekit.errors import UserError, first_line
from timbrekit.io.slurm import started_by_srun
from timbrekit.progress import progress
from zoo.layers.distributed import has_process_group

Item = TypeVar("Item")
_PATIENCE = timedelta(hours=24)  # ranks synchronise only at the end, and a resumed one may have no work left


class Records(Metric):
    """Gathers JSON values from every rank. Every rank calls `compute`, and receives the values of all ranks.

    Each rank sends its values as bytes in one tensor, which is never empty: a list state hangs when ranks differ in
    length.
    """

    full_state_update = False
    lines: list[Tensor]

    def __init__(self) -> None:
        super().__init__()
        self.add_state("lines", [], dist_reduce_fx="cat")

    def update(self, records: Sequence[Any]) -> None:
        line = bytearray(json.dumps(records, allow_nan=False).encode() + b"\n")
        self.lines.append(torch.frombuffer(line, dtype=torch.uint8).to(self.device))

    def compute(self) -> list[Any]:
        text = dim_zero_cat(self.lines).cpu().numpy().tobytes()
        return [record for line in text.splitlines() for record in json.loads(line)]


def gather(records: Sequence[Any], device: torch.device) -> list[Any]:
    """Every rank's records, in the order of ranks."""
    metric = Records().to(device)
    metric.update(records)
    return metric.compute()


class ProcessGroup:
    """The processes that share a run: by default as many as torchrun or SLURM started, or else one.

    Args:
        devices: Number of processes on each node. None means as many as were started.
        num_nodes: Number of nodes. None means as many as were started.
        accelerator: Kind of device that runs the methods, as Lightning names it. The metrics always run on the CPU.
    """

    def __init__(self, devices: int | None = None, num_nodes: int | None = None, accelerator: str = "cpu") -> None:
        started, nodes_started = _started()
        num_nodes = num_nodes or nodes_started
        devices = devices or max(1, started // num_nodes)
        self.size = devices * num_nodes
        if started not in (1, self.size):
            raise UserError(f"{started} processes were started, but --devices times --num-nodes is {self.size}.")
        if num_nodes > 1 and started == 1 and "MASTER_ADDR" not in os.environ:
            raise UserError("--num-nodes needs a launcher. Start each node with torchrun, or with srun under SLURM.")
        try:
            strategy: DDPStrategy | str = DDPStrategy(timeout=_PATIENCE) if self.size > 1 else "auto"
            self._fabric = Fabric(
                accelerator=accelerator,
                strategy=strategy,
                devices=devices,
                num_nodes=num_nodes,
                plugins=_cluster(started),
            )
        except Exception as error:  # Lightning raises several types of error for a missing device
            raise UserError(
                f"cannot use --accelerator {accelerator} --devices {devices}: {first_line(error)}"
            ) from error

    @property
    def rank(self) -> int:
        return self._fabric.global_rank

    @property
    def device(self) -> torch.device:
        return self._fabric.device

    def shard(self, items: Sequence[Item]) -> Sequence[Item]:
        """This rank's items. Unlike a distributed sampler, it repeats no item to make the shards equally long."""
        return items[self.rank :: self.size]

    def work_through(self, cases: Sequence[Item], label: str) -> Iterable[Item]:
        """This rank's shard of the cases, with a progress bar on rank zero."""
        label = label if self.size == 1 else f"{label}, 1 of {self.size} processes"
        return progress(self.shard(cases), label, "case") if self.rank == 0 else self.shard(cases)

    def gather(self, records: Sequence[Any]) -> list[Any]:
        return gather(records, self.device) if self.size > 1 else list(records)

    @contextmanager
    def launched(self) -> Iterator[None]:
        """Start the other processes if no launcher did, and end them if this one fails. Each takes one thread."""
        if self.size > 1:
            self._fabric.launch()
            pause_before_exit()
        try:
            with one_thread():
                yield
        except BaseException:
            for child in getattr(self._fabric.strategy.launcher, "procs", []):
                child.send_signal(signal.SIGTERM)
            raise


def pause_before_exit() -> None:
    """Give gloo's threads a moment to release the last collective's tensors, if there is a process group.

    They can outlive `destroy_process_group` and cannot be joined. One that asks for the GIL while Python shuts down
    aborts the process, so a finished job on a busy machine would be reported as failed.
    """
    if has_process_group():
        atexit.unregister(_pause)
        atexit.register(_pause)


def _pause() -> None:
    time.sleep(0.25)


@contextmanager
def one_thread() -> Iterator[None]:
    """Compute on one thread, so that no result depends on the machine's number of cores.

    Sums round differently when split over threads, and an iterative method amplifies the difference.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)


def _started() -> tuple[int, int]:
    """The numbers of processes and of nodes that a launcher started."""
    environment = os.environ
    if "TORCHELASTIC_RUN_ID" in environment:
        return int(environment["WORLD_SIZE"]), int(environment["WORLD_SIZE"]) // int(environment["LOCAL_WORLD_SIZE"])
    if started_by_srun():
        return int(environment["SLURM_STEP_NUM_TASKS"]), int(environment.get("SLURM_STEP_NUM_NODES", 1))
    return 1, 1


def _cluster(started: int) -> ClusterEnvironment | None:
    """With no launcher we start the processes ourselves, also inside a SLURM allocation. None lets Lightning detect."""
    if started == 1:
        return LightningEnvironment()
    return None if "TORCHELASTIC_RUN_ID" in os.environ else SLURMEnvironment()
