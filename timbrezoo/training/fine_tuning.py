"""`fit --start_from`: a new run that begins with trained weights. Its optimiser, schedule and step count are new."""

import inspect
import json
import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from shlex import quote
from typing import Any

from torch import Tensor

from checkpoints.runs import read_run, weights_of_run
from checkpoints.shipped import shipped_editions, shipped_file, shipped_targets
from checkpoints.weights import Header, is_weights_file, read_header, read_tensors
from timbrekit.errors import UserError
from timbrekit.hashing import file_digest
from timbrekit.instruments import canonical_name
from zoo.method import Method
from zoo.model import Model

log = logging.getLogger(__name__)


def start_from(model: Model, source: str) -> None:
    """Give `model` the weights of `source`: an exported file, a run's checkpoint or folder, or a shipped target."""
    path = _find(model, source)
    header, tensors = (
        (read_header(path), read_tensors(path)) if is_weights_file(path) else weights_of_run(read_run(path), path)
    )
    if header.method != model.name:
        raise UserError(f"--start_from {source} holds weights of {header.method}, but the config is for {model.name}.")
    changed = _changes(header, model)
    if not _fits(model, header, tensors):
        flags = "".join(f" --model.{name} {quote(_as_flag(value))}" for name, value in changed.items())
        raise UserError(
            f"--start_from {source} is a network of another size or kind than the config's. "
            f"Use the config that trained it{flags and f', or add:{flags}'}"
        )
    model.take_over(tensors)
    model.started_from = {"sha256": file_digest(path), **header.recipe}
    log.info("Starting from %s%s.", source, f", which had other values of {', '.join(changed)}" if changed else "")


def _find(model: Model, source: str) -> Path:
    path = Path(source).expanduser()
    for file in (path, path / "checkpoints" / "last.ckpt"):
        if file.is_file():
            return file
    folders = [model.name, *(f"{model.name}+{edition}" for edition in shipped_editions(model.name))]
    shipped = {folder: shipped_targets(folder) for folder in folders}
    target = canonical_name(source)
    if files := [shipped_file(folder, names[target]) for folder, names in shipped.items() if target in names]:
        return min(files, key=lambda file: _distance(model, read_header(file)))
    targets = sorted({name for names in shipped.values() for name in names})
    raise UserError(
        f"--start_from {source} is not a file, a run's folder or a shipped target of {model.name} "
        f"(shipped: {', '.join(targets) or 'none'})."
    )


def _distance(model: Model, header: Header) -> tuple[bool, int]:
    """Of a target's shipped editions, the config's kind of network comes first, and then the most alike."""
    card = model.card if isinstance(model, Method) else None
    other_kind = card is not None and card.network_of(header.arguments) != card.network_of(model.arguments)
    return other_kind, len(_changes(header, model))


def _changes(header: Header, model: Model) -> dict[str, Any]:
    """The weights' own value of each argument that the config sets otherwise. One that is newer had its default."""
    stored, given = (as_completed(model, arguments) for arguments in (header.arguments, model.arguments))
    parameters = [one for kind in type(model).__mro__ if issubclass(kind, Model) for one in _parameters(kind)]
    defaults = {one.name: one.default for one in parameters[::-1] if isinstance(one.default, bool | int | float | str)}
    plain = json.loads(json.dumps(given))
    return {name: value for name, value in {**defaults, **stored}.items() if plain.get(name, value) != value}


def _parameters(kind: type) -> Iterable[inspect.Parameter]:
    return inspect.signature(kind).parameters.values()


def as_completed(model: Model, arguments: Mapping[str, Any]) -> Mapping[str, Any]:
    """Arguments of `model`'s method, in a form in which those of its paper's class and its adapted one compare."""
    return model.card.completed(arguments) if isinstance(model, Method) else arguments


def _fits(model: Model, header: Header, tensors: Mapping[str, Tensor]) -> bool:
    wanted = {
        name: value.shape
        for name, value in model.state_dict().items()
        if not header.leaves_out(name) and (name in tensors or not name.startswith(model.addable))
    }
    return wanted == {name: value.shape for name, value in tensors.items()}


def _as_flag(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)
