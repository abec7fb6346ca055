import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch
from lightning.fabric.utilities import rank_zero_only

import timbrezoo
from benchmarks.runner.distributed import ProcessGroup, gather
from tests.processes import TIMBREZOO, finish, free_port, torchrun
from timbrekit.errors import UserError
from zoo.card import Card
from zoo.method import Method

QUICK_METHODS, SLOW = "ddsp,eq-match", pytest.mark.slow


class Fatal(Method):
    card = Card("fatal", f"{__name__}.Fatal", "kills the second process", "reference-driven")

    def transfer(self, content, reference=None):
        if os.environ.get("LOCAL_RANK") == "1":
            os.kill(os.getpid(), signal.SIGKILL)
        return content


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """One process's results. Its progress log makes each later call quick."""
    folder = tmp_path_factory.mktemp("alone")
    return lambda methods, limit: timbrezoo.benchmark("quick-val", methods, limit=limit, out=folder)


def benchmark(methods, limit):
    return ["benchmark", "--suite=quick-val", f"--methods={methods}", f"--limit={limit}"]


def assert_same_rows(expected, folder="results"):
    for result in expected:
        assert timbrezoo.read_result(Path(folder, "quick-val", f"{result.method.name}.json")).cases == result.cases


def test_records_come_back_as_they_went():
    records = [{"id": "é\n", "value": 0.1}, None]
    assert (gather(records, torch.device("cpu")), gather([], torch.device("cpu"))) == (records, [])


def in_slurm_step(monkeypatch, name, task=1, **more):
    """The variables of a step with four tasks, whose program has the process id `task`."""
    sizes = dict.fromkeys(["NTASKS", "NTASKS_PER_NODE", "STEP_NUM_TASKS"], 4) | {"STEP_NUM_NODES": 1, "NODEID": 0}
    for key, value in (sizes | {"JOB_NAME": name, "TASK_PID": task, "PROCID": 0, "LOCALID": 0} | more).items():
        monkeypatch.setenv(f"SLURM_{key}", str(value))


@pytest.mark.parametrize(("name", "more"), [("bash", {}), ("interactive", {}), ("zsh", {"PTY_PORT": 1})])
def test_an_interactive_slurm_shell_is_one_process_that_may_start_more(name, more, monkeypatch):
    in_slurm_step(monkeypatch, name, **more)
    monkeypatch.setattr(os, "isatty", lambda descriptor: bool(more))
    assert [ProcessGroup(devices).size for devices in (None, 1, 2)] == [1, 1, 2]


@pytest.mark.parametrize(("name", "task"), [("timbrezoo", 1), ("interactive", os.getpid())], ids=["sbatch", "salloc"])
def test_the_tasks_that_srun_started_share_the_work(name, task, monkeypatch):
    in_slurm_step(monkeypatch, name, task, PROCID=3, LOCALID=3)
    monkeypatch.setattr(rank_zero_only, "rank", 0)  # Lightning sets it for the whole process
    assert ProcessGroup().shard(range(8)) == range(3, 8, 4)
    with pytest.raises(UserError, match="4 processes were started"):
        ProcessGroup(1)


@pytest.mark.parametrize(
    ("devices", "limit", "methods"),
    [
        (2, 3, QUICK_METHODS),
        pytest.param(2, 7, "all", marks=SLOW),
        pytest.param(3, 7, "all", marks=SLOW),
        pytest.param(3, 1, QUICK_METHODS, marks=SLOW),
    ],
)
def test_any_number_of_processes_gives_the_same_rows(alone, devices, limit, methods):
    out, _ = finish([*TIMBREZOO, *benchmark(methods, limit), f"--devices={devices}"])
    assert_same_rows(alone(methods, limit))
    assert out.count("fingerprint") == 1
    written = {path: path.stat().st_mtime_ns for path in Path("results").rglob("*.wav")}
    timbrezoo.benchmark("quick-val", methods, limit=limit)  # one process resumes what several did
    assert {path: path.stat().st_mtime_ns for path in written} == written


@SLOW
def test_two_torchrun_nodes_with_a_cold_shared_cache_give_the_same_rows(alone, tmp_path):
    port = free_port()

    def node(number):
        command = [*torchrun(1, 2, number, port), "timbrezoo", *benchmark("all", 7), f"--out=node{number}"]
        return finish(command, TIMBREZOO_CACHE=str(tmp_path / "cache"))[0]

    with ThreadPoolExecutor() as pool:
        assert ["fingerprint" in out for out in pool.map(node, (0, 1))] == [True, False]
    assert_same_rows(alone("all", 7), "node0")
    assert not list(Path("node1").rglob("*.json"))


@SLOW
def test_a_dead_rank_ends_the_benchmark_and_no_result_is_written():
    finish([*TIMBREZOO, *benchmark(Fatal.card.class_path, 4), "--devices=2"], code=None)
    assert list(Path("results").rglob("*.wav")) and not list(Path("results").rglob("*.json"))


@pytest.mark.parametrize(("grouped", "pauses"), [(False, 0), (True, 1)])
def test_only_a_process_in_a_group_pauses_at_exit_and_only_once(grouped, pauses):
    code = (
        "import time, torch.distributed as dist\n"
        "from benchmarks.runner.distributed import pause_before_exit\n"
        f"{grouped} and dist.init_process_group('gloo', store=dist.HashStore(), rank=0, world_size=1)\n"
        "pause_before_exit(), pause_before_exit()\n"
        "time.sleep = lambda seconds: print('paused')"
    )
    assert finish([sys.executable, "-c", code])[0].count("paused") == pauses
