"""The checks of a device, alone and in an all-reduce and a checkpoint with other ranks."""

import os
import shutil
from functools import cache
from pathlib import Path
from tempfile import gettempdir
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.plugins.environments import SLURMEnvironment
from torch import Tensor
from torch.utils.data import DataLoader

from timbrezoo.diagnosis.findings import Problem
from timbrezoo.training.callbacks import WholeCheckpoints

_CUDA_BUILD = "Install a CUDA build of torch (docs/first-run.md)"
_SEE_THE_GPUS = "See that nvidia-smi lists the GPUs, and that the driver is new enough for this build of torch"


# The device that an accelerator's name stands for.


def find_device(accelerator: str, devices: int, local_rank: int) -> str:
    """This process's device, as torch names it. `auto` and `gpu` choose as Lightning does."""
    kind = accelerator
    if accelerator in ("auto", "gpu"):
        absent = "cpu" if accelerator == "auto" else "cuda"
        kind = "mps" if MPSAccelerator.is_available() else "cuda" if torch.cuda.device_count() else absent
    if kind == "cpu":
        return kind
    if kind == "mps":
        if not MPSAccelerator.is_available():
            raise Problem("there is no MPS device", "It needs Apple silicon. Elsewhere, give --accelerator cpu or gpu.")
        if devices > 1:
            raise Problem(f"--devices is {devices}, but MPS is one device", "Give --devices 1, or --accelerator cpu.")
        return kind
    if not (found := torch.cuda.device_count()):
        reason, cure = _why_no_cuda()
        raise Problem(f"there is no CUDA device: {reason}", f"{cure}, or give --accelerator cpu.")
    if found < devices:
        cure = f"Give --devices {found}, or ask for more GPUs. Under SLURM use --gpus-per-node, not --gpus-per-task."
        raise Problem(f"--devices is {devices}, but this process sees {found} CUDA device(s)", cure)
    return f"cuda:{local_rank}"


def check_device(name: str, accelerator: str | None = None) -> str:
    """A product that is known on paper shows that kernels run, which a build for other GPUs does not."""
    device = torch.device(name)
    ones = torch.ones(8, 8, device=device)
    if (total := float((ones @ ones).sum())) != 8**3:
        raise Problem(f"{name} multiplies matrices wrongly: it gave {total:g} for {8**3}")
    if device.type == "cuda":
        free, memory = torch.cuda.mem_get_info(device)
        size = f"{free / 1e9:.1f} of {memory / 1e9:.1f} GB free"
        return f"{name}, {torch.cuda.get_device_name(device)}, {size}, CUDA {torch.version.cuda}"
    if (device.type, accelerator) == ("cpu", "auto") and shutil.which("nvidia-smi"):
        reason, cure = _why_no_cuda()
        raise Problem(f"NVIDIA's driver is installed, but jobs would run on the CPU: {reason}", f"{cure}.", "warning")
    return f"cpu, {os.cpu_count()} cores" if device.type == "cpu" else name


def _why_no_cuda() -> tuple[str, str]:
    if not torch.backends.cuda.is_built():
        return f"torch {torch.__version__} was built without CUDA", _CUDA_BUILD
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return "CUDA_VISIBLE_DEVICES hides every GPU", "Unset CUDA_VISIBLE_DEVICES"
    return f"torch, built for CUDA {torch.version.cuda}, finds no GPU", _SEE_THE_GPUS


# One rank's part in an all-reduce and a checkpoint, through a Trainer under DDP, as in `fit`.


class _Slope(LightningModule):
    """Rank r's gradient is r + 1, so one step from 0 at a rate of 1 ends at minus the mean of 1 to N."""

    def __init__(self) -> None:
        super().__init__()
        self.weight = torch.nn.Parameter(torch.zeros(()))
        self.total = 0.0

    def on_train_start(self) -> None:
        own = torch.tensor(self.global_rank + 1.0, device=self.device)
        self.total = float(self.trainer.strategy.reduce(own, reduce_op="sum"))

    def training_step(self, batch: Any) -> Tensor:
        return self.weight * (self.global_rank + 1)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD(self.parameters(), 1.0)


def one_step_trainer(**options: Any) -> Trainer:
    """A Trainer that writes and shows nothing."""
    quiet: dict[str, Any] = dict.fromkeys(
        ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False
    )
    return Trainer(max_epochs=1, limit_val_batches=0, default_root_dir=gettempdir(), **quiet, **options)


def check_all_reduce(kind: str, devices: int, nodes: int) -> str:
    trainer, model = _trained(kind, devices, nodes)
    size = devices * nodes
    wanted = size * (size + 1) / 2
    if model.total != wanted:
        raise Problem(f"the numbers 1 to {size} summed to {model.total:g}, not {wanted:g}")
    if abs(model.weight.item() + wanted / size) > 1e-5 * size:
        raise Problem(f"the gradients 1 to {size} averaged to {-model.weight.item():g}, not {wanted / size:g}")
    backend = torch.distributed.get_backend()
    return f"{trainer.world_size} processes summed their numbers to {wanted:g} and averaged a gradient, over {backend}"


def check_checkpoint(kind: str, devices: int, nodes: int, folder: str) -> str:
    """The first rank saves into its `folder`, and every rank reads from there, as a resumed run does."""
    trainer, model = _trained(kind, devices, nodes)
    path = Path(trainer.strategy.broadcast(folder), "last.ckpt")
    trainer.save_checkpoint(path, weights_only=False)
    try:
        whole = torch.load(path, "cpu", weights_only=True)["state_dict"]["weight"].item() == model.weight.item()
    except (OSError, RuntimeError, EOFError):
        whole = False
    if unable := [str(rank) for rank, able in enumerate(gathered(whole)) if not able]:
        raise Problem(f"rank {', '.join(unable)} could not read back what rank 0 saved in the working folder")
    return f"saved in the working folder, and read back by all {trainer.world_size} processes"


def gathered(value: Any) -> list[Any]:
    """Every rank's value, once the ranks have met."""
    values = [None] * torch.distributed.get_world_size()
    torch.distributed.all_gather_object(values, value)
    return values


@cache
def _trained(kind: str, devices: int, nodes: int) -> tuple[Trainer, _Slope]:
    plugins: list[object] = [WholeCheckpoints()]
    if "SLURM_STEP_NUM_TASKS" in os.environ and "TORCHELASTIC_RUN_ID" not in os.environ:
        plugins.append(SLURMEnvironment(auto_requeue=False))  # Lightning would miss an srun in an interactive shell
    trainer = one_step_trainer(accelerator=kind, devices=devices, num_nodes=nodes, strategy="ddp", plugins=plugins)
    trainer.fit(model := _Slope(), DataLoader(torch.zeros(1)))  # type: ignore[arg-type]
    return trainer, model
