"""Files of weights that hold only a header, which is all that finding and labelling a method reads."""

import json

import numpy as np
from safetensors.numpy import save_file

from checkpoints import shipped
from timbrekit.hashing import file_digest
from timbrezoo import listing
from zoo.registry import cards


def write_header(path, method, target=None, recipe=None, **changes):
    """The paper's arguments, but for the `changes`."""
    arguments = (card.completed(card.as_published) if (card := cards().get(method)) else {}) | changes
    recipe = {"data": {"instruments": [target] if target else []}} | (recipe or {})
    metadata = {"format": "1", "method": method, "arguments": json.dumps(arguments), "recipe": json.dumps(recipe)}
    path.parent.mkdir(parents=True, exist_ok=True)
    save_file({"nothing": np.zeros(1, np.float32)}, path, metadata)
    return path


def ship(monkeypatch, folder):
    """Make the files in the folder's subfolders the only shipped weights."""
    manifest = {}
    for path in sorted(folder.glob("*/*.safetensors")):
        manifest.setdefault(path.parent.name, {})[path.stem] = file_digest(path)
    monkeypatch.setattr(shipped, "manifest", lambda: manifest)
    for module in (shipped, listing):
        monkeypatch.setattr(module, "FOLDER", folder)
    monkeypatch.setattr("zoo.loading.shipped_file", shipped.shipped_file.__wrapped__)  # without its cache of paths
