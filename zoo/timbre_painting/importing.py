"""The authors' Timbre-Painting models: for each instrument, an archive with a checkpoint for each scale.

Its `args.pth` is a pickled object and is never opened, so the sizes are read from the tensors. Its `loudness.json` is
not needed: it could only shift a curve that the generators then standardise.
"""

import logging
import re
from pathlib import Path

import torch
from torch import Tensor

from checkpoints.foreign import Converted, Release, not_theirs, renamed, size_of, state_in
from timbrekit.errors import UserError
from timbrekit.instruments import find_instrument
from zoo.timbre_painting.signals import RATES, TOP

log = logging.getLogger(__name__)
_RELEASED = ("cello", "saxophone", "trumpet", "violin")
_LOWEST_KEY, _HIGHEST_KEY = 21, 83  # the first scale's sinusoid must stay below 1 kHz
_GENERATOR = {
    "loudness_prenet.1": "encoder.0",
    "upsample_net.conv_in": "encoder.2",
    **{f"upsample_net.upsample.up_layers.{2 * stage + 1}": f"encoder.{stage + 3}.smoother" for stage in range(4)},
    "first_conv": "first",
    r"conv_layers.(\d+).conv": r"layers.\1.dilated",
    r"conv_layers.(\d+).conv1x1_aux": r"layers.\1.conditioned",
    r"conv_layers.(\d+).conv1x1_out": r"layers.\1.onward",
    r"conv_layers.(\d+).conv1x1_skip": r"layers.\1.skip",
    "last_conv_layers": "head",
}
_WEIGHT_NORM = {
    r"(.*)\.weight_g": r"\1.parametrizations.weight.original0",
    r"(.*)\.weight_v": r"\1.parametrizations.weight.original1",
}


def import_timbre_painting(release: Release) -> Converted:
    folder, files = _checkpoints(release)
    tensors: dict[str, Tensor] = {}
    for scale, data in enumerate(files):
        name = f"{scale}/last.pth in {release.path}"
        generator, critic = (state_in(data, name, "model", part) for part in ("generator", "discriminator"))
        arguments = {
            "width": size_of(generator, "first_conv.weight_v", 0, name),
            "conditioning": size_of(generator, "loudness_prenet.1.weight_v", 0, name),
            "critic_width": size_of(critic, "conv_layers.0.weight_v", 0, name),
        }
        tensors |= renamed(
            generator, {theirs: f"painter.generators.{scale}.{ours}" for theirs, ours in _GENERATOR.items()}
        )
        tensors |= renamed(critic, {"conv_layers": f"critics.{scale}.layers"})
    # The authors' upsamplers are two-dimensional convolutions, one row high.
    tensors = {key: one.squeeze(2) if one.ndim == 4 else one for key, one in renamed(tensors, _WEIGHT_NORM).items()}
    target = release.target or _target_in_name(release.path, folder)
    buffers = {"reached": torch.tensor(TOP), "pitch_range.counts": _usual_range(target)}
    return Converted(arguments, tensors | buffers, target=target)


def _checkpoints(release: Release) -> tuple[Path, list[bytes]]:
    """The model's folder within the release, and each scale's file."""
    found = {Path(name): data for name, data in release.members(f"[0-{TOP}]/last.pth").items()}
    folders = {name.parent.parent for name in found}
    if len(folders) > 1:
        raise UserError(f"{release.path} holds {len(folders)} models. Name the folder of one.")
    folder = next(iter(folders), Path())
    names = [folder / str(scale) / "last.pth" for scale in range(len(RATES))]
    if missing := [scale for scale, name in enumerate(names) if name not in found]:
        raise not_theirs(release.path, f"it has no {missing[0]}/last.pth")
    return folder, [found[name] for name in names]


def _target_in_name(path: Path, folder: Path) -> str:
    words = re.findall("[a-z]+", f"{path.resolve().name} {folder.name}".lower())
    named = {player.name for word in words if (player := find_instrument(word)) and player.name in _RELEASED}
    if len(named) != 1:
        raise UserError(f"the name of {path} does not say which instrument it was trained on. Name that with --to.")
    log.info("the instrument is taken to be the %s, from the name. --to names another", target := named.pop())
    return target


def _usual_range(target: str) -> Tensor:
    """A stand-in for the histogram of the training pitches, by which the octave is chosen. The authors stored none."""
    player, keys = find_instrument(target), torch.arange(128)
    low, high = (player.low, min(player.high, _HIGHEST_KEY)) if player else (_LOWEST_KEY, _HIGHEST_KEY)
    return ((keys >= low) & (keys <= high)).long()
