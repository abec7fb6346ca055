"""Runs that are killed, requeued, diverge or lose a rank. Resumed weights must be exactly a whole run's."""

import csv
import errno
import os
import signal
import subprocess
from pathlib import Path

import pytest
import torch

import timbrezoo
from checkpoints.runs import read_run
from tests.processes import SMALL_RUN, TIMBREZOO, Rivals, TimeUp, Wreck, callback, finish, flags
from timbrekit.errors import UserError
from timbrezoo.training.requeue import EXIT_CODE
from timbrezoo.training.run_folder import RunFolder

RUN = {**SMALL_RUN, "data.instruments": "oboe", "data.steps_per_epoch": 3, "trainer.max_steps": 8}
DDSP = {**RUN, "model.width": 16}
LAST = Path("run/checkpoints/last.ckpt")


@pytest.fixture(autouse=True)
def _alone(tmp_path, monkeypatch):
    """In a folder of its own, on one thread as the other processes are, and with a scontrol that only takes notes."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scontrol").write_text(f'#!/bin/sh\necho "$@" >> "{tmp_path}/asked"\n')
    (tmp_path / "scontrol").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


def fit(options):
    return [*TIMBREZOO, "fit", "--config=ddsp/small", *flags(options)]


def assert_same_run(first, second):
    first, second = read_run(first), read_run(second)
    assert first["timbrezoo"]["steps"] == second["timbrezoo"]["steps"]
    assert first["lr_schedulers"] == second["lr_schedulers"]
    torch.testing.assert_close(first["state_dict"], second["state_dict"], rtol=0, atol=0)


def test_a_run_killed_with_sigkill_resumes_to_the_same_weights():
    finish(fit(DDSP | callback(Wreck, step=5, how="SIGKILL")), -signal.SIGKILL)
    assert read_run(Path("runs/ddsp-oboe/version_0/checkpoints/last.ckpt"))["global_step"] == 3
    assert_same_run(timbrezoo.fit("ddsp/small", DDSP | {"ckpt_path": "last"}), timbrezoo.fit("ddsp/small", DDSP))


def test_a_run_with_muon_resumes_to_the_same_weights():
    options = DDSP | {"model.optimizer": "muon"}
    timbrezoo.fit("ddsp/small", options | {"run": "run", "trainer.max_steps": 3})
    assert_same_run(timbrezoo.fit("ddsp/small", options | {"run": "run"}), timbrezoo.fit("ddsp/small", options))


def test_a_resumed_run_logs_each_step_under_its_own_number():
    options = DDSP | {"run": "run", "trainer.log_every_n_steps": 1}
    for steps in (3, 5, 7):  # to an epoch's end, to the middle of one, and past the next end
        timbrezoo.fit("ddsp/small", options | {"trainer.max_steps": steps})
    rows = [row for log in Path("run").glob("metrics*.csv") for row in csv.DictReader(log.read_text().splitlines())]
    assert sorted(int(row["step"]) for row in rows if row["train/loss"]) == list(range(7))


@pytest.mark.parametrize("resuming", [{"run": "run"}, {"ckpt_path": LAST}])
@pytest.mark.filterwarnings("ignore:The dirpath has changed")
def test_a_run_that_is_older_than_an_argument_ignores_what_the_config_now_sets(resuming):
    stored = read_run(
        timbrezoo.fit("ddsp/small", DDSP | {"run": "run", "model.optimizer": "adam", "trainer.max_steps": 1})
    )
    del stored["timbrezoo"]["arguments"]["optimizer"], stored["hyper_parameters"]["optimizer"]
    torch.save(stored, LAST)
    resumed = timbrezoo.fit("ddsp/small", DDSP | resuming | {"model.optimizer": "muon", "trainer.max_steps": 2})
    record = read_run(resumed)["timbrezoo"]
    assert (record["steps"], record["arguments"]["optimizer"], record["arguments"]["width"]) == (2, "adam", 16)


@pytest.mark.parametrize("step", [1, 3, 5])  # before any checkpoint, at an epoch's end, and inside one
@pytest.mark.parametrize("model", ["ddsp", "rivals"])
def test_a_requeued_job_ends_with_the_same_weights(model, step, monkeypatch):
    config, options = "ddsp/small", DDSP
    if model == "rivals":
        config, options = Path("rivals.yaml"), RUN | {"trainer.max_steps": 16}
        config.write_text(f"model: {Rivals.__module__}.Rivals")
    whole, wrecked = timbrezoo.fit(config, options), options | callback(Wreck, step=step, how="SIGUSR1")
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    with pytest.raises(SystemExit, match=str(EXIT_CODE)):
        timbrezoo.fit(config, wrecked)
    (saved,) = Path("runs").glob("*/slurm_77*/checkpoints/last.ckpt")
    assert (Path("asked").read_text(), read_run(saved)["timbrezoo"]["steps"]) == ("requeue 77\n", step)
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert_same_run(timbrezoo.fit(config, wrecked), whole)


@pytest.mark.parametrize(
    ("hook", "steps", "start_method", "saved"),
    [
        ("step", 2, "fork", 2),
        pytest.param("validation", 24, "fork", 25, marks=pytest.mark.slow),
        pytest.param("sanity check", 0, "fork", None, marks=pytest.mark.slow),
        pytest.param("start", 0, "spawn", 1, marks=pytest.mark.slow),  # the workers are still importing
    ],
)
def test_a_job_whose_data_workers_are_signalled_too_ends_with_the_same_weights(
    hook, steps, start_method, saved, monkeypatch
):
    Path("rivals.yaml").write_text(f"model: {Rivals.__module__}.Rivals")
    options = RUN | {"data.steps_per_epoch": 12, "trainer.max_steps": 52, "data.num_workers": 2}
    options |= {"data.held_out_batches": 6, "trainer.num_sanity_val_steps": int(hook == "sanity check")}
    signalled = options | {"run": "run"} | callback(TimeUp, hook=hook, steps=steps, start_method=start_method)
    _, err = finish([*TIMBREZOO, "fit", "--config=rivals.yaml", *flags(signalled)], EXIT_CODE, SLURM_JOB_ID="77")
    assert Path("asked").read_text() == "requeue 77\n" and "Traceback" not in err
    assert (read_run(LAST)["timbrezoo"]["steps"] if LAST.exists() else None) == saved
    resumed = timbrezoo.fit("rivals.yaml", options | {"run": "run"})
    assert_same_run(resumed, timbrezoo.fit("rivals.yaml", options | {"data.num_workers": 0}))


@pytest.mark.parametrize(
    ("how", "step", "cause"), [("nan loss", 5, "loss at step 5"), ("nan gradient", 6, "weights are")]
)
def test_divergence_stops_the_run_and_keeps_the_last_good_checkpoint(how, step, cause):
    with pytest.raises(UserError, match=f"{cause}.* not finite.*{LAST}"):
        timbrezoo.fit("ddsp/small", DDSP | {"run": "run"} | callback(Wreck, step=step, how=how))
    assert timbrezoo.export(LAST, "w.safetensors").recipe["steps"] == 3


def test_a_full_disk_leaves_the_previous_checkpoint(monkeypatch):
    def full(descriptor):
        if os.fstat(descriptor).st_size > 50_000:
            raise OSError(errno.ENOSPC, "No space left on device")

    before = timbrezoo.fit("ddsp/small", DDSP | {"run": "run", "trainer.max_steps": 3}).read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(UserError, match=r"last\.ckpt: No space left"):
        timbrezoo.fit("ddsp/small", DDSP | {"run": "run"})
    assert [path.read_bytes() for path in LAST.parent.iterdir()] == [before]


def test_a_run_is_not_resumed_as_another_model_and_keeps_its_log():
    options = DDSP | {"run": "run", "trainer.log_every_n_steps": 1}
    timbrezoo.fit("ddsp/small", options | {"trainer.max_steps": 2})
    with pytest.raises(UserError, match="a run of width 16"):
        timbrezoo.fit("ddsp/small", options | {"model.width": 8})
    timbrezoo.fit("ddsp/small", options)
    assert sorted(path.name for path in Path("run").glob("*.csv")) == ["metrics-1.csv", "metrics.csv"]


def test_two_jobs_never_get_one_folder():
    assert len({RunFolder.choose(Path("runs"), None, []).path for _ in range(3)}) == 3


@pytest.mark.parametrize(
    ("how", "rank"),
    [("error", 1), *(pytest.param(*case, marks=pytest.mark.slow) for case in [("SIGKILL", 0), ("nan loss", 1)])],
)
def test_one_ranks_failure_ends_the_job(how, rank):
    _, err = finish(fit(DDSP | {"trainer.devices": 2} | callback(Wreck, step=2, how=how, rank=rank)), code=None)
    assert {"error": "wrecked", "nan loss": "not finite"}.get(how, "") in err and not list(Path().rglob("*.ckpt"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [["--config=ddsp/small", "--model.width=16"], [f"--model={Rivals.__module__}.Rivals"]]
)
def test_two_ranks_signalled_on_one_resume_to_the_same_weights(model):
    command = [*TIMBREZOO, "fit", *model, *flags(RUN | {"trainer.devices": 2})]
    finish([*command, "--run=whole"])
    finish([*command, "--run=run", *flags(callback(Wreck, step=2, how="SIGUSR1", rank=1))], code=None)
    assert read_run(LAST)["timbrezoo"]["steps"] == 2
    finish([*command, "--run=run"])
    assert_same_run(LAST, Path("whole/checkpoints/last.ckpt"))


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("fit", "fit a b --trainer.devices 4 --trainer.num_nodes 2"),
        ("benchmark", "benchmark a b --devices 4 --num-nodes 2"),
    ],
)
def test_the_job_script_passes_on_slurms_size(command, expected):
    Path("srun").write_text('#!/bin/sh\necho "$@"\n')
    Path("srun").chmod(0o755)
    environment = {**os.environ, "SLURM_NTASKS_PER_NODE": "4", "SLURM_JOB_NUM_NODES": "2"}
    script = Path(timbrezoo.__file__).parents[1] / "cluster" / "job.sbatch"
    assert subprocess.check_output([script, command, "a b"], env=environment, text=True).endswith(
        f"timbrezoo {expected}\n"
    )
