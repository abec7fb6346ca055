"""Exported weights: safetensors, with the format, method, arguments and training recipe as metadata."""

import json
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from safetensors import SafetensorError, safe_open

from timbrekit.errors import UserError, first_line
from timbrekit.io.files import write_atomically

if TYPE_CHECKING:
    from torch import Tensor, nn

FORMAT = 2  # format 2 may leave tensors out. A file that leaves none out is written as format 1
SUFFIX = ".safetensors"
Module = TypeVar("Module", bound="nn.Module")


@dataclass(frozen=True)
class Header:
    """The metadata of exported weights.

    `method` is a name to look up, never a path to import: loading runs no code that the file chose. `left_out` names
    the submodules that only training needs and that the file does not hold.
    """

    method: str
    arguments: dict[str, Any]
    recipe: dict[str, Any]
    left_out: tuple[str, ...] = ()

    def leaves_out(self, tensor: str) -> bool:
        return tensor.startswith(tuple(f"{name}." for name in self.left_out))

    @property
    def target(self) -> str | None:
        """The target instrument, if the model was trained on only one."""
        instruments = self.recipe.get("data", {}).get("instruments", [])
        return instruments[0] if len(instruments) == 1 else None

    @property
    def source(self) -> str | None:
        """For a model of two domains: the source domain's instrument, if it had only one."""
        instruments = self.recipe.get("data", {}).get("source_instruments", [])
        return instruments[0] if len(instruments) == 1 else None

    @property
    def imported(self) -> bool:
        """Whether these are the weights that a paper's authors released, converted by `timbrezoo import`."""
        return "imported" in self.recipe

    @property
    def soundfont_hashes(self) -> frozenset[str] | None:
        """The SHA-256 of each SoundFont that the model or its forerunners trained on, or None if one does not say."""
        named = [recipe.get("data", {}).get("soundfonts") for recipe in lineage(self.recipe)]
        return None if None in named else frozenset(sha256 for fonts in named for sha256 in fonts.values())


def lineage(recipe: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """A training recipe, followed by those of the weights that it was fine-tuned from, newest first."""
    return [recipe, *(lineage(recipe["started_from"]) if "started_from" in recipe else ())]


def is_weights_file(path: Path) -> bool:
    """Whether a file is safetensors, by its name or else its first bytes: a length, and then JSON."""
    with suppress(OSError), path.open("rb") as file:
        return path.suffix.lower() == SUFFIX or file.read(10)[5:] == b'\0\0\0{"'
    return False


def write_weights(path: Path, header: Header, tensors: Mapping[str, "Tensor"]) -> None:
    from safetensors.torch import save

    metadata = {
        "format": str(FORMAT if header.left_out else 1),
        "method": header.method,
        "arguments": json.dumps(header.arguments, allow_nan=False),
        "recipe": json.dumps(header.recipe, allow_nan=False),
        **({"left_out": json.dumps(header.left_out)} if header.left_out else {}),
    }
    write_atomically(
        path, save({name: value.detach().cpu().contiguous().clone() for name, value in tensors.items()}, metadata)
    )


def read_header(path: Path) -> Header:
    """A file's metadata, read without torch."""
    if not path.is_file():
        raise UserError(f"no weights file at {path}. Check the path.")
    try:
        with safe_open(path, "numpy") as file:
            metadata = file.metadata() or {}
    except (SafetensorError, OSError) as error:
        raise UserError(
            f"{path} is empty, cut short or not safetensors. "
            "If it is a run's .ckpt, convert it: timbrezoo export RUN_CHECKPOINT --output FILE"
        ) from error
    try:
        if (found := int(metadata["format"])) > FORMAT:
            raise UserError(f"{path} has format {found}, and this release reads up to {FORMAT}. Upgrade timbrezoo.")
        arguments, recipe = (dict(json.loads(metadata[key])) for key in ("arguments", "recipe"))
        header = Header(metadata["method"], arguments, recipe, tuple(json.loads(metadata.get("left_out", "[]"))))
        names = (*header.left_out, header.target, header.source, *(header.soundfont_hashes or ()))
        if not all(isinstance(name, str | None) for name in names):
            raise TypeError("the recipe's instruments and SoundFonts must be text")
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise UserError(f"{path} lacks timbrezoo's metadata. Make weights with: timbrezoo export") from error
    return header


def is_finite(state: Mapping[str, Any]) -> bool:
    import torch

    return all(tensor.isfinite().all() for tensor in state.values() if isinstance(tensor, torch.Tensor))


def count_values(path: Path) -> int:
    """The number of elements in all of a file's tensors. Call `read_header` first, which checks the file."""
    with safe_open(path, "numpy") as file:
        return sum(math.prod(file.get_slice(name).get_shape()) for name in file.keys())  # noqa: SIM118  (no dict)


def restore(build: Callable[..., Module], name: str, path: Path) -> Module:
    """The model called `name`, built with the file's arguments and holding exactly its tensors, in evaluation mode."""
    import torch

    header = read_header(path)
    if header.method != name:
        raise UserError(f"{path} holds weights of {header.method}, not of {name}.")
    try:
        with torch.random.fork_rng(devices=[]), torch.inference_mode(False):
            model = build(**header.arguments)
            if not {*header.left_out} <= {*getattr(model, "training_only", ())}:
                raise ValueError(f"it leaves out {', '.join(header.left_out)}")
            untrained = {key: value for key, value in model.state_dict().items() if header.leaves_out(key)}
            model.load_state_dict(untrained | read_tensors(path), strict=True)
    except (TypeError, ValueError, RuntimeError) as error:
        raise UserError(f"{path} does not fit this release's {name} ({first_line(error)}). Export it again.") from error
    return model.eval()


def load_part(part: "nn.Module", path: Path, prefix: str) -> None:
    """Give `part` exactly those of the file's tensors whose names start with `prefix`."""
    header = read_header(path)
    tensors = {
        name.removeprefix(prefix): value for name, value in read_tensors(path).items() if name.startswith(prefix)
    }
    try:
        part.load_state_dict(tensors, strict=True)
    except RuntimeError as error:
        raise UserError(
            f"the {header.method} in {path} has no {prefix[:-1]} of this size. Name other weights."
        ) from error


def read_tensors(path: Path) -> dict[str, "Tensor"]:
    from safetensors.torch import load_file

    if not is_finite(tensors := load_file(path)):
        raise UserError(f"{path} holds weights that are not finite (NaN or infinity). Export it again.")
    return tensors
