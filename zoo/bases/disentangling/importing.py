"""The authors' DuoAE and UnetAE, which their follow-up of 2019 released as `DuoED` and `UnetED`."""

from pathlib import Path

import torch
from torch import Tensor

from checkpoints.foreign import Converted, Release, renamed, state_in
from timbrekit.errors import UserError
from timbrekit.instruments import ENSEMBLE
from timbrekit.symbolic.notes import KEYS

INSTRUMENTS = [*ENSEMBLE[:3], "unused", *ENSEMBLE[3:]]  # the authors' code drops the fourth output
_STATISTICS = "cqt_avg_std.npy"
_EPSILON = 1e-5  # which batch norm adds to a variance
# The authors stored no threshold. Their loss counts an active cell ten times, so even odds come out as 10 / 11.
_DUO_THRESHOLD = 0.9
_UNET_THRESHOLD = 0.95  # the best transcription accuracy on `ensemble-val`, which is the paper's way to choose
_DOWN = {"conv1": "body.0", "bn1": "body.1", "conv2": "body.3", "bn2": "body.4", "skip": "shortcut", "ds": "halve"}
_UP = {
    "us": "doublers.{}",
    "conv2d": "bodies.{}.0",
    "bn2d": "bodies.{}.1",
    "conv1d": "bodies.{}.3",
    "bn1d": "bodies.{}.4",
}


def import_duo_ae(release: Release) -> Converted:
    return _converted(
        release, "DuoED", _encoder("inst_encode", 0) | _encoder("pitch_encode", 1), "pitches", _DUO_THRESHOLD
    )


def import_unet_ae(release: Release) -> Converted:
    skips = {f"encode.conv{3 - block}": f"network.encoders.0.skips.{block}" for block in range(3)}
    return _converted(release, "UnetED", _encoder("encode", 0) | skips, "stray_pitches", _UNET_THRESHOLD)


def _converted(release: Release, name: str, encoders: dict[str, str], pitches: str, threshold: float) -> Converted:
    file = release.file(
        *(f"{folder}{name}" for folder in ("models/encoder/", "IJCAI'19/models/encoder/", "encoder/", ""))
    )
    state = state_in(release.read(file), file, "state_dict")
    decoders = {
        f"roll_decode.d_block{block + 1}.{theirs}": f"network.decoder.{ours.format(block)}"
        for block in range(4)
        for theirs, ours in _UP.items()
    } | {
        "inst_decode.decode": "network.classifiers.instruments.layers",
        "pitch_decode.decode": f"network.classifiers.{pitches}.layers",
    }
    # They have no audio-editing network, so the roll is rendered.
    arguments = {"instruments": INSTRUMENTS, "editing_weight": 0.0, "playback": "rendered"}
    tensors = (
        renamed(state, encoders | decoders) | _standardisation(release, file) | {"threshold": torch.tensor(threshold)}
    )
    return Converted(arguments, tensors, fresh=("active_frames",))


def _encoder(name: str, number: int) -> dict[str, str]:
    return {
        f"{name}.block{block + 1}.{theirs}": f"network.encoders.{number}.blocks.{block}.{ours}"
        for block in range(4)
        for theirs, ours in _DOWN.items()
    }


def _standardisation(release: Release, checkpoint: Path) -> dict[str, Tensor]:
    """The mean and variance of each of the CQT's bins. In the authors' repository they lie two folders up."""
    places = [folder / _STATISTICS for folder in checkpoint.parent.resolve().joinpath(checkpoint.name).parents[:3]]
    if (file := next((place for place in places if place.is_file()), None)) is None:
        raise UserError(f"{checkpoint} needs the authors' {_STATISTICS}. Put that in the same folder.")
    statistics = torch.tensor(release.array(file).astype(float))
    if statistics.shape != (2, KEYS) or not (statistics.isfinite().all() and (statistics[1] > 0).all()):
        raise UserError(f"{file} does not hold a mean and a deviation for each of {KEYS} bins. Download it again.")
    mean, deviation = statistics
    return {"network.standardise.running_mean": mean, "network.standardise.running_var": deviation**2 - _EPSILON}
