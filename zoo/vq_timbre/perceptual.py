"""The deep-feature distance between waveforms, after Manocha et al. (2020). The user supplies its weights."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import torch
from safetensors.torch import load
from torch import Tensor
from torch.nn.functional import conv1d, leaky_relu, tanhshrink

from checkpoints.foreign import load_plain
from timbrekit.errors import UserError
from timbrekit.hashing import file_digest

LAYERS = 14
_MOST_BYTES = 200_000_000
_NORM = ("weight", "bias", "running_mean", "running_var")
# One published file was trained with tanhshrink on its distance. Its tensors do not say so: its name and SHA-256 do.
_SHRINKING_NAME, _SHRINKING_SHA256 = "tshrink", "cc3d05c610619bd80e704fc68005a1d3e72d077327d893542c04a2963b444305"


@dataclass(frozen=True)
class _Layer:
    """A convolution with its batch norm folded in, and each channel's weight in the distance."""

    weight: Tensor
    bias: Tensor
    importance: Tensor


class DeepFeatures:
    """The frozen network of the perceptual loss. It is neither trained, nor saved, nor needed for inference."""

    def __init__(self, path: Path) -> None:
        try:
            self._layers = _layers_in(_tensors_in(path))
        except (LookupError, ValueError, RuntimeError) as error:
            raise UserError(
                f"{path} does not hold the perceptual network: {LAYERS} convolutions of kernel 3, each with a batch "
                "norm and a weight for each channel. Name another file with --model.perceptual_file."
            ) from error
        self._shrinks = _SHRINKING_NAME in path.name or file_digest(path) == _SHRINKING_SHA256

    def distance(self, output: Tensor, target: Tensor) -> Tensor:
        """The mean weighted L1 distance between the features of two (batch, samples) signals, summed over layers."""
        maps, terms = [output[:, None], target[:, None]], []
        for number, layer in enumerate(self._layers, 1):
            weight, bias, importance = (part.to(output.device) for part in vars(layer).values())
            maps = [leaky_relu(conv1d(one, weight, bias, 1 if number == LAYERS else 2, 1)) for one in maps]
            terms.append((importance[:, None] * (maps[0] - maps[1])).abs().mean((1, 2)))
        distances = torch.stack(terms).sum(0)
        return (tanhshrink(distances) if self._shrinks else distances).mean()


def _tensors_in(path: Path) -> dict[str, Tensor]:
    """Read a safetensors file, or a torch file that holds a state dict at any depth. No code in the file is run."""
    if not path.is_file() or path.stat().st_size > _MOST_BYTES:
        raise UserError(f"--model.perceptual_file: there is no file {path} of up to {_MOST_BYTES // 10**6} MB.")
    try:
        is_safetensors = (data := path.read_bytes())[8:9] == b"{"
        return _flattened(load(data) if is_safetensors else load_plain(data, _MOST_BYTES))
    except Exception as error:  # an unpickler fed other bytes can raise almost anything
        raise UserError(f"{path} is cut short, or is neither safetensors nor a torch file of plain tensors.") from error


def _flattened(stored: object, name: str = "") -> dict[str, Tensor]:
    """Every tensor but an optimiser's, whose moments have the shapes of the weights and would pass for them."""
    if isinstance(stored, Mapping) and "param_groups" not in stored:
        return {key: one for part, inner in stored.items() for key, one in _flattened(inner, f"{name}.{part}").items()}
    return {name: stored.detach().float()} if isinstance(stored, Tensor) else {}


def _layers_in(tensors: Mapping[str, Tensor]) -> list[_Layer]:
    """Tensors are told apart by shape and by torch's own suffixes, and put in order by the numbers in their names."""
    names = sorted(tensors, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name))
    convolutions = [name for name in names if name.endswith(".weight") and tensors[name].shape[2:] == (3,)]
    norms = [name.removesuffix("running_mean") for name in names if name.endswith(".running_mean")]
    loose = [name for name in names if not name.endswith((*_NORM, "num_batches_tracked"))]
    layers, inputs = [], 1
    for name in convolutions:
        weight = tensors[name]
        norms = norms[[len(tensors[f"{norm}running_mean"]) for norm in norms].index(len(weight)) :]
        loose = loose[[tensors[one].numel() for one in loose].index(len(weight)) :]
        scale, shift, mean, variance = (tensors[norms[0] + part] for part in _NORM)
        scale = scale / (variance + 1e-5).sqrt()
        bias = (tensors.get(name.removesuffix("weight") + "bias", 0) - mean) * scale + shift
        layers.append(_Layer(weight * scale[:, None, None], bias, tensors[loose[0]].flatten()))
        if weight.shape[1] != inputs or not all(part.isfinite().all() for part in vars(layers[-1]).values()):
            raise ValueError(name)
        norms, loose, inputs = norms[1:], loose[1:], len(weight)
    if len(layers) != LAYERS:
        raise ValueError(len(layers))
    return layers
