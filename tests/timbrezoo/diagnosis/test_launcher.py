import os

import pytest

from timbrezoo.diagnosis.findings import Problem
from timbrezoo.diagnosis.launcher import Launch, check_launch, check_requeue, find_launch, own_ranks

TORCHRUN = {"TORCHELASTIC_RUN_ID": "x", "WORLD_SIZE": "8", "LOCAL_WORLD_SIZE": "4", "RANK": "5", "LOCAL_RANK": "1"}
JOB = {"SLURM_JOB_ID": "7", "SLURM_JOB_NAME": "train", "SLURM_NTASKS": "8"}
BATCH = JOB | {"SLURM_NTASKS_PER_NODE": "4"}
STEP = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_STEP_NUM_NODES": "2", "SLURM_PROCID": "5", "SLURM_LOCALID": "1"}
SHELL = BATCH | STEP | {"SLURM_JOB_NAME": "bash"}


@pytest.fixture
def under(monkeypatch):
    return lambda variables: [monkeypatch.setenv(name, value) for name, value in variables.items()]


@pytest.mark.parametrize(
    ("variables", "launch"),
    [
        ({}, Launch()),
        (TORCHRUN, Launch("torchrun", 8, 2, 5, 1)),
        (JOB | STEP | TORCHRUN, Launch("torchrun", 8, 2, 5, 1)),
        (BATCH | STEP, Launch("srun", 8, 2, 5, 1)),
        (SHELL, Launch()),
        (SHELL | {"SLURM_TASK_PID": "own"}, Launch("srun", 8, 2, 5, 1)),
    ],
)
def test_a_launch_that_agrees_passes(under, variables, launch):
    under({name: str(os.getpid()) if value == "own" else value for name, value in variables.items()})
    assert find_launch() == launch
    assert check_launch(None) == check_launch(4)


@pytest.mark.parametrize(
    ("variables", "devices", "status", "cure"),
    [
        (TORCHRUN, 2, "failed", "--nproc-per-node=2, or give --devices 4"),
        (BATCH | STEP, 2, "failed", "--ntasks-per-node=2, or give --devices 4"),
        (BATCH, 1, "failed", "--ntasks-per-node=1, or give --devices 4"),
        (JOB | STEP, None, "failed", "replace --ntasks"),
        (BATCH | STEP | {"SLURM_STEP_NUM_TASKS": "7"}, None, "failed", "as many on each node"),
        (TORCHRUN | {"LOCAL_WORLD_SIZE": "0"}, None, "failed", "Leave LOCAL_WORLD_SIZE"),
        (BATCH, 4, "warning", "Put srun before"),
        ({"LOCAL_RANK": "0"}, 2, "warning", "Unset LOCAL_RANK"),
    ],
)
def test_one_that_disagrees_names_its_cure(under, variables, devices, status, cure):
    under(variables)
    with pytest.raises(Problem) as raised:
        check_launch(devices)
    assert raised.value.status == status and cure in raised.value.cure


def test_an_interactive_shell_takes_any_number_of_devices(under, monkeypatch):
    under(SHELL)
    assert "interactive" in check_launch(1)
    under({"SLURM_JOB_NAME": "zsh", "SLURM_PTY_PORT": "1"})
    monkeypatch.setattr(os, "isatty", lambda descriptor: True)
    with pytest.raises(Problem) as raised:
        check_launch(1)
    assert raised.value.status == "warning" and "SLURM_JOB_NAME=interactive" in raised.value.cure


def test_a_batch_job_needs_scontrol(under, tmp_path):
    under(BATCH | {"PATH": str(tmp_path)})
    with pytest.raises(Problem, match="cannot requeue"):
        check_requeue()
    (tmp_path / "scontrol").touch(0o755)
    assert check_requeue() == "scontrol is on the path"


def test_our_own_processes_meet_on_loopback_whatever_the_job_says(under):
    under(SHELL | {"MASTER_ADDR": "elsewhere.invalid", "NODE_RANK": "1"})
    ranks = own_ranks(2)
    assert [(one["LOCAL_RANK"], one["MASTER_ADDR"]) for one in ranks] == [("0", "127.0.0.1"), ("1", "127.0.0.1")]
    assert not {"NODE_RANK", *SHELL} & ranks[0].keys()
