"""Run checkpoints, as `fit` writes them, and how one becomes exported weights."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import torch

from checkpoints.weights import Header, is_finite, write_weights
from timbrekit.errors import UserError
from timbrekit.io.files import refuse_to_overwrite

RUN_KEY = "timbrezoo"
TRAINING_ONLY_KEY = "timbrezoo_training_only"
ORIGIN_KEY = "timbrezoo_started_from"
DATA_KEY = "TimbreData"
FORMAT = 1


@dataclass(frozen=True)
class RunRecord:
    """timbrezoo's part of a Lightning checkpoint. `seconds` is wall time in `fit`, summed over resumed runs."""

    method: str
    arguments: dict[str, Any]
    steps: int
    seconds: float
    devices: str
    threads: int

    def as_stored(self) -> dict[str, Any]:
        return {"format": FORMAT, **asdict(self)}

    @classmethod
    def of(cls, checkpoint: object, name: object) -> "RunRecord":
        if not isinstance(checkpoint, dict) or RUN_KEY not in checkpoint:
            raise UserError(f"{name} was not written by timbrezoo fit. Name a .ckpt file from a run's folder.")
        stored = dict(checkpoint[RUN_KEY])
        if (found := stored.pop("format")) > FORMAT:
            raise UserError(f"{name} has format {found}, and this release reads up to {FORMAT}. Upgrade timbrezoo.")
        return cls(**stored)

    def check_fits(self, method: str, arguments: Mapping[str, Any], name: object) -> None:
        """Refuse to resume a run with a different method, or different arguments, than it was trained with."""
        changed = [key for key, value in self.arguments.items() if key in arguments and arguments[key] != value]
        if method != self.method or changed:
            what = self.method if method != self.method else f"{changed[0]} {self.arguments[changed[0]]}"
            raise UserError(f"{name} is a run of {what}, which this command does not ask for. Name another with --run.")


def export(run_checkpoint: Path | str, output: Path | str, compact: bool = False) -> Header:
    """Write a run's weights as safetensors, with all that is needed to rebuild the model and no optimiser state.

    Args:
        run_checkpoint: Path of a `.ckpt` file that `fit` wrote.
        output: Path of the safetensors file to write.
        compact: Whether to store weight matrices in float16, and leave out what only training needs, such as
            discriminators. The file is then about half the size, or less.

    Returns:
        The file's header: the method's name, its constructor arguments, and the training recipe (steps, wall time in
        seconds, devices, threads and data, and after fine-tuning the recipe that it `started_from`).

    Raises:
        UserError: If the file is not a run checkpoint, its weights are not finite, or `output` cannot be written.
    """
    run_checkpoint, output = Path(run_checkpoint), Path(output)
    refuse_to_overwrite([output], [run_checkpoint])
    checkpoint = read_run(run_checkpoint)
    header, tensors = weights_of_run(checkpoint, run_checkpoint)
    if compact:
        header = replace(header, left_out=tuple(checkpoint.get(TRAINING_ONLY_KEY, ())))
        tensors = {name: _halved(value) for name, value in tensors.items() if not header.leaves_out(name)}
    write_weights(output, header, tensors)
    return header


def weights_of_run(checkpoint: Any, name: object) -> tuple[Header, dict[str, torch.Tensor]]:
    """The header and the tensors that a run's checkpoint exports."""
    record = RunRecord.of(checkpoint, name)
    if not is_finite(checkpoint["state_dict"]):
        raise UserError(f"{name} holds weights that are not finite. Take an earlier checkpoint.")
    budget = {"steps": record.steps, "seconds": record.seconds, "devices": record.devices, "threads": record.threads}
    origin = {"started_from": checkpoint[ORIGIN_KEY]} if checkpoint.get(ORIGIN_KEY) else {}
    recipe = {**budget, "data": checkpoint.get(DATA_KEY, {}), **origin}
    return Header(record.method, record.arguments, recipe), checkpoint["state_dict"]


def _halved(tensor: torch.Tensor) -> torch.Tensor:
    """Vectors keep their precision: they are small, and a running variance may be outside float16's range."""
    fits = tensor.dtype == torch.float32 and tensor.ndim > 1 and tensor.half().isfinite().all()
    return tensor.half() if fits else tensor


def read_run(path: Path) -> Any:
    """A checkpoint's tensors and plain values. No code in the file is run."""
    try:
        with path.open("rb") as file:
            try:
                return torch.load(file, map_location="cpu", weights_only=True)
            except Exception as error:  # an unpickler fed other bytes can raise almost anything
                raise UserError(
                    f"{path} is not a run checkpoint, or is cut short. Name a .ckpt file that timbrezoo fit wrote."
                ) from error
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}. Check the path.") from error
