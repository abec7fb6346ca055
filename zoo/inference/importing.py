"""From the checkpoints that a paper's authors released to exported weights. Each card names its own converter."""

from collections.abc import Mapping
from pathlib import Path
from pkgutil import resolve_name

import torch
from torch import Tensor

from checkpoints.foreign import Converted, Release, not_theirs
from checkpoints.weights import SUFFIX, Header, is_finite, write_weights
from timbrekit.errors import UserError
from timbrekit.instruments import canonical_name
from timbrekit.io.files import check_writable, refuse_to_overwrite
from zoo.card import PUBLISHED
from zoo.registry import find_card, import_method, names_of_those

_COUNTER = "num_batches_tracked"  # older releases of torch do not store it


def import_weights(method: str, path: str | Path, output: str | Path, to: str | None = None) -> Header:
    """Convert the checkpoint that a paper's authors released to exported weights. No code in the files is run.

    Args:
        method: Name of a method whose authors released weights, such as `unet-ae`.
        path: The authors' file, archive or folder. `docs/importing.md` lists them.
        output: Path of the safetensors file to write.
        to: The instrument of a per-target model. None takes it from the name of the archive or folder.

    Returns:
        The file's header: the method's name, its constructor arguments, and a recipe whose `imported` has the name and
        SHA-256 of each file that was read.

    Raises:
        UserError: If the files are not that method's, or are damaged, or `output` cannot be written.
    """
    card, path, output = find_card(method.removesuffix(f"+{PUBLISHED}")), Path(path), Path(output)
    if card.importer is None:
        able = names_of_those(lambda other: other.importer)
        raise UserError(f"{card.name} has no released checkpoints to import. These do: {able}.")
    if to is not None and card.kind != "per-target":
        raise UserError(f"{card.name} has one model for every instrument. Leave out --to.")
    refuse_to_overwrite([output], [path])
    if output.suffix.lower() != SUFFIX:
        raise UserError(f"cannot write {output}: the name must end in {SUFFIX}.")
    check_writable(output)
    release = Release(path, canonical_name(to) if to else None)
    converted: Converted = resolve_name(card.importer)(release)
    refuse_to_overwrite([output], release.inputs)

    build = import_method(card.class_path)
    with torch.device("meta"):  # a foreign file may imply a network too large to build
        layout = build(**converted.arguments).state_dict()
    _check_fit(converted, layout, path)
    with torch.random.fork_rng(devices=[]):
        model = build(**converted.arguments)
    model.load_state_dict(model.state_dict() | converted.tensors)
    if not is_finite(model.state_dict()):
        raise UserError(f"{path} holds weights that are not finite (NaN or infinity). Download it again.")
    data = {"data": {"instruments": [converted.target]}} if converted.target else {}
    header = Header(card.name, model.arguments, {"imported": release.digests, **data})
    write_weights(output, header, model.state_dict())
    return header


def _check_fit(converted: Converted, layout: Mapping[str, Tensor], path: Path) -> None:
    for name, tensor in converted.tensors.items():
        if name not in layout:
            raise not_theirs(path, f"the network has no place for its {name[:80]!r}")
        if tensor.shape != layout[name].shape:
            raise not_theirs(path, f"its {name} is shaped {tuple(tensor.shape)}, not {tuple(layout[name].shape)}")
    for name in layout:
        if name not in converted.tensors and not name.endswith((_COUNTER, *converted.fresh)):
            raise not_theirs(path, f"it has nothing for {name}")
