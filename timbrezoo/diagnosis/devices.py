"""The device that an accelerator's name stands for."""

import os
import shutil

import torch
from lightning.pytorch.accelerators import MPSAccelerator

from timbrezoo.diagnosis.findings import Problem

_CUDA_BUILD = "Install a CUDA build of torch (docs/first-run.md)"
_SEE_THE_GPUS = "See that nvidia-smi lists the GPUs, and that the driver is new enough for this build of torch"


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
