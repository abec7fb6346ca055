"""`doctor` as a whole."""

import json
import os
import socket
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

import timbrezoo
from tests.processes import TIMBREZOO, finish, free_port, started, torchrun
from timbrezoo.cli import main
from timbrezoo.diagnosis import checkup
from timbrezoo.diagnosis.findings import Problem
from timbrezoo.diagnosis.launcher import Launch
from timbrezoo.diagnosis.worker import Worker
from zoo.registry import cards

ROOT = Path(__file__).parents[3]
DOCTOR = ["doctor", "--accelerator", "cpu", "--json"]
# The whole command but for the real methods. In their place is one that fails on rank 1 alone.
ONE_METHOD = """
import os, sys
from timbrezoo.cli import main
from timbrezoo.diagnosis.checkup import _Checkup
rank = int(os.environ.get("RANK") or os.environ["SLURM_PROCID"])
_Checkup.methods = lambda self, device: self.check("letter", "Mend it.", "builtins.chr", -1 if rank else 65)
sys.exit(main())
"""


def by_name(out):
    return {check["name"]: check for check in json.loads(out)["checks"]}


def with_status(checks, status):
    return [name for name, check in checks.items() if check["status"] == status]


def shadowing(folder, **sources):
    for name, source in sources.items():
        (folder / f"{name}.py").write_text(source)
    return {"PYTHONPATH": os.pathsep.join(map(str, [folder, ROOT]))}


def test_a_broken_install_and_cache_are_named_and_nothing_private_is(tmp_path):
    home, host = tmp_path / "my-home", socket.gethostname()
    private = [str(home), "wendy", "plain-words-only", f"hf_{'aB3' * 11}", "kestrel", f" {host} "]
    home.mkdir()
    (home / "cache").touch()
    broken = shadowing(
        tmp_path,
        torch=f"raise OSError({'libcudnn.so is missing: ' + ' '.join(private)!r})",
        soxr="import os; os.kill(os.getpid(), 9)",
        essentia="raise ImportError",
    )
    planted = {"HOME": str(home), "USER": "wendy", "WANDB_API_KEY": "plain-words-only", "SLURMD_NODENAME": "kestrel"}
    out, err = finish([*TIMBREZOO, *DOCTOR], 1, TIMBREZOO_CACHE=str(home / "cache"), **broken, **planted)
    checks = by_name(out)
    assert {"torch", "soxr", "cache"} <= {*with_status(checks, "failed")} and not json.loads(out)["passed"]
    assert "libcudnn.so is missing" in checks["torch"]["detail"] and "force-reinstall" in checks["torch"]["cure"]
    assert "crashed" in checks["soxr"]["detail"] and "~/cache is not a folder" in checks["cache"]["detail"]
    assert {"lightning", "every method"} <= {*with_status(checks, "skipped")} and checks["numpy"]["status"] == "ok"
    assert checks["essentia"]["status"] == "warning" and "pitch_jaccard" in checks["essentia"]["cure"]
    assert all(checks[name]["cure"] for name in with_status(checks, "failed") + with_status(checks, "warning"))
    assert not [word for word in private if word in out + err]


def test_it_starts_with_no_package_at_all(tmp_path):
    """The command itself sees only the standard library. Its worker sees more, but not what every check needs."""
    broken = shadowing(
        tmp_path, **{name: f"raise ImportError('no {name}')" for name in ("packaging", "numpy", "torch")}
    )
    out, _ = finish([sys.executable, "-S", "-m", "timbrezoo", "doctor"], 1, **broken)
    assert "FAILED   requirements: ImportError: no packaging" in out and "install timbrezoo again" in out


def test_a_wrong_argument_is_the_users_mistake(capsys):
    assert main(["doctor", "--accelerator", "gup"]) == main(["doctor", "--devices", "0"]) == 2
    assert "Did you mean 'gpu'?" in capsys.readouterr().err
    with pytest.raises(timbrezoo.UserError, match="--devices is 0"):
        timbrezoo.doctor(devices=0)


@pytest.mark.parametrize(("device", "skipped"), [("cuda:0", []), ("cpu", ["agreement with the CPU"])])
def test_one_failing_method_does_not_stop_the_rest(tmp_path, monkeypatch, device, skipped):
    """It also spoils its process, as an assertion in a CUDA kernel does."""
    spoilt = []

    def ask(self, function, *arguments):
        if spoilt or (function, *arguments) == ("methods:check_training", "first", device):
            spoilt.append(function)
            raise Problem("device-side assert")
        return {"first": True, "second": False} if function == "methods:method_names" else "fine"

    monkeypatch.setattr(Worker, "ask", ask)
    monkeypatch.setattr(Worker, "stop", lambda self: spoilt.clear())
    (run := checkup._Checkup(tmp_path, Launch())).methods(device)
    statuses = {"first training": "failed", "first transfer": "ok", "second transfer": "ok"}
    assert {check.name: check.status for check in run.checks} == dict.fromkeys(skipped, "skipped") | statuses


def test_a_rank_that_fails_ends_those_that_wait_for_it(tmp_path):
    code = "import os, signal; signal.pause() if os.environ['PART'] == 'wait' else 1 / 0"
    with ExitStack() as stack:
        workers = [stack.enter_context(Worker(tmp_path, os.environ | {"PART": part})) for part in ("wait", "fail")]
        with pytest.raises(Problem, match="ZeroDivisionError"):
            checkup._ask_all(workers, "builtins.exec", code)


@pytest.mark.slow
@pytest.mark.parametrize("devices", [1, 2])
def test_it_passes_and_leaves_nothing(tmp_path, monkeypatch, devices):
    monkeypatch.chdir(tmp_path)
    places = {"HOME": str(tmp_path), "TMPDIR": str(tmp_path), "TIMBREZOO_CACHE": str(tmp_path / "cache")}
    out, _ = finish([*TIMBREZOO, *DOCTOR, "--devices", str(devices)], **places)
    wanted = {f"{name} transfer" for name in cards()} | {"torch", "cache", "shipped weights"}
    wanted |= {f"{name} training" for name, card in cards().items() if card.is_trained}
    assert wanted | ({"all-reduce", "checkpoint"} if devices > 1 else set()) <= {*with_status(by_name(out), "ok")}
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_missing_device_fails_the_command():
    out, _ = finish([*TIMBREZOO, "doctor", "--accelerator", "cuda", "--devices", "2"], 1, CUDA_VISIBLE_DEVICES="")
    assert "FAILED   device: there is no CUDA device" in out and "Failed: device." in out


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["torchrun", "srun"])
def test_under_a_launcher_one_report_has_every_ranks_failures(tmp_path, monkeypatch, launcher):
    monkeypatch.chdir(tmp_path)
    Path("one_method.py").write_text(ONE_METHOD)
    if launcher == "torchrun":
        out, _ = finish([*torchrun(2), "one_method", *DOCTOR], None)
    else:
        sizes = dict.fromkeys(["SLURM_NTASKS", "SLURM_NTASKS_PER_NODE", "SLURM_STEP_NUM_TASKS"], "2")
        job = {"SLURM_JOB_ID": "7", "SLURM_NODEID": "0", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free_port())}
        first, second = (sizes | job | {"SLURM_PROCID": rank, "SLURM_LOCALID": rank} for rank in "01")
        command = [sys.executable, "one_method.py", *DOCTOR]
        with started(command, **second) as other:
            out, _ = finish(command, 1, **first)
            assert other.communicate(timeout=600)[0] == ""
    checks = by_name(out)
    assert with_status(checks, "failed") == ["letter on rank 1"]
    assert "summed their numbers to 3" in checks["all-reduce"]["detail"] and checks["checkpoint"]["status"] == "ok"
