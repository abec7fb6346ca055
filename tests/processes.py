"""For tests that need real processes: starting them on loopback, and callbacks that watch or wreck a run."""

import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import torch
from lightning import Callback

from timbrekit.batches import Needs
from timbrekit.hashing import digest
from timbrezoo.training.callbacks import Guard
from zoo.model import Model

TIMBREZOO = [sys.executable, "-m", "timbrezoo"]
EMBEDDED_SOUNDS = {"data.render.soundfonts": ["timgm6mb"], "data.render.renderer": "midirenderer"}
SMALL_RUN = {
    **EMBEDDED_SOUNDS,
    "data.render.tracks": 1,
    "data.render.seconds": 2,
    "data.seconds": 0.3,
    "data.batch_size": 2,
    "data.held_out_batches": 1,
    "harness.cases": 0,
    "examples.count": 0,
    "trainer.accelerator": "cpu",
    "trainer.num_sanity_val_steps": 0,
    "trainer.enable_progress_bar": False,
}


def flags(options):
    return [
        f"--{key}={value if isinstance(value, str | Path) else json.dumps(value)}" for key, value in options.items()
    ]


def callback(kind, **arguments):
    return {"trainer.callbacks": [{"class_path": f"{__name__}.{kind.__name__}", "init_args": arguments}]}


def torchrun(processes, nodes=1, node=0, port=None):
    place = f"--nnodes={nodes} --node-rank={node} --master-addr=127.0.0.1 --master-port={port or free_port()}"
    return [sys.executable, "-m", "torch.distributed.run", f"--nproc-per-node={processes}", *place.split(), "-m"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def started(command, **variables):
    """A process in a group of its own, so that all that it starts can be ended with it."""
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1]), "OMP_NUM_THREADS": "1", **variables}
    environment["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    with subprocess.Popen(command, env=environment, text=True, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def finish(command, code=0, **variables):
    """Standard output and error, once every process that holds them has ended. `code` None is any failure."""
    with started(command, **variables) as process:
        out, err = process.communicate(timeout=600)
    assert process.returncode != 0 if code is None else process.returncode == code, err
    return out, err


def await_notice(trainer):
    """Another thread takes the signal, and a tiny step could be over before that thread has had its turn."""
    (guard,) = (one for one in trainer.callbacks if isinstance(one, Guard))
    while not guard.notice.received:
        time.sleep(0.001)


class Witness(Callback):
    """Writes what each rank saw, and the weights that it ended with."""

    def __init__(self):
        self.batches = []

    def on_train_batch_start(self, trainer, pl_module, batch, batch_idx):
        self.batches.append(digest(next(iter(vars(batch).values())).numpy()))

    def on_train_end(self, trainer, pl_module):
        torch.save(
            (self.batches, pl_module.state_dict()), Path(trainer.default_root_dir, f"rank{trainer.global_rank}.pt")
        )


class Wreck(Callback):
    """In the middle of one step of one rank: a signal by its name, an `error`, or `nan` in the loss or gradient."""

    def __init__(self, step: int, how: str, rank: int = 0):
        self.when, self.how = (step, rank), how

    def on_train_batch_start(self, trainer, pl_module, batch, batch_idx):
        if (pl_module.batches_seen + 1, trainer.global_rank) == self.when and self.how == "nan loss":
            batch.audio.fill_(torch.nan)

    def on_before_backward(self, trainer, pl_module, loss):
        if (pl_module.batches_seen, trainer.global_rank) != self.when or os.environ.get("SLURM_RESTART_COUNT"):
            return
        if self.how == "error":
            raise RuntimeError("wrecked")
        if self.how == "nan gradient":
            loss.register_hook(lambda gradient: gradient * torch.nan)
        elif self.how.startswith("SIG"):
            os.kill(os.getpid(), getattr(signal, self.how))
            await_notice(trainer)


class TimeUp(Callback):
    """Sends SIGUSR1 to the whole process group, as SLURM does to a step, at one hook after `steps` steps.

    Use it only in a process from `started`. `start_method` is how the data workers are started.
    """

    def __init__(self, hook: str, steps: int = 0, start_method: str = "fork"):
        self.when = hook, steps
        multiprocessing.set_start_method(start_method, force=True)

    def at(self, hook, trainer):
        if (hook, trainer.lightning_module.batches_seen) == self.when and trainer.is_global_zero:
            assert multiprocessing.active_children(), "there are no workers to signal"
            os.killpg(0, signal.SIGUSR1)
            await_notice(trainer)

    def on_train_start(self, trainer, pl_module):
        self.at("start", trainer)

    def on_before_backward(self, trainer, pl_module, loss):
        self.at("step", trainer)

    def on_validation_batch_start(self, trainer, *_):
        self.at("sanity check" if trainer.sanity_checking else "validation", trainer)


class Rivals(Model):
    """Stands in for a GAN: two optimisers by hand, each with its own parameters and schedule, and random draws."""

    name, needs = "rivals", Needs("clips", 8000)

    def __init__(self):
        super().__init__()
        self.save_hyperparameters()
        self.automatic_optimization = False
        self.sides = torch.nn.ModuleList(torch.nn.Linear(2400, 1) for _ in range(2))

    def losses(self, batch):
        return {"square": self.sides[0](batch.audio).square().mean()}

    def training_step(self, batch, batch_idx=0):
        for side, optimizer, schedule in zip(self.sides, self.optimizers(), self.lr_schedulers(), strict=True):
            optimizer.zero_grad()
            self.manual_backward(side(batch.audio + torch.rand_like(batch.audio)).square().mean())
            optimizer.step()
            schedule.step()

    def configure_optimizers(self):
        optimizers = [torch.optim.Adam(side.parameters()) for side in self.sides]
        return optimizers, [torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.8) for optimizer in optimizers]


if __name__ == "__main__":  # many commands in one process group, which saves importing torch for each
    from timbrezoo.training.lightning_cli import run

    for arguments in json.loads(Path(sys.argv[1]).read_text()):
        run(arguments)
