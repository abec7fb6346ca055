"""Constructor arguments as releases stored them: in exported weights, run checkpoints, configs and results.

Up to `8a80d30`, one class built both a paper's network and our adaptation, and a file left out any argument that was
newer than it. Every table here is frozen. Files are migrated as they are read, since rewriting changes their hashes.
"""

from collections.abc import Mapping
from typing import Any

# What a missing argument meant, where that is not the paper's value.
_FORMER_DEFAULTS: dict[str, dict[str, Any]] = {
    "duo-ae": {"pool_frames": False},
    "unet-ae": {"pool_frames": False, "freeze_pitch_classifier": False},
    "timbre-painting": {"centred_loudness": True},
    "timbretron": {"vocoder": "griffin-lim", "gate": True, "spread": 3.0},
    "vq-timbre": {
        "codes_from_data": True,
        "auto_octave": True,
        "hold_filters": True,
        "sum_bins": False,
        "ablation_gain": 1.0,
    },
}
# Arguments that the method refused, or that only chose the weights to start from.
_UNUSED = {
    "duo-ae": {"skips", "pitch_classifier", "freeze_pitch_classifier"},
    "unet-ae": {"target", "timbre_rate_scale", "timbre_rate_steps"},
    "timbre-painting": {"start_from"},
}
# Ways to train that are gone, each with the one value that is left.
_REMOVED = {"timbretron": {"gan_loss": "logistic", "critic_optimizer": "adam"}}


def upgrade(method: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a method's former class, as its adapted class takes them."""
    gone = former_names(method)
    return _FORMER_DEFAULTS.get(method, {}) | {name: value for name, value in arguments.items() if name not in gone}


def former_names(method: str) -> set[str]:
    """The arguments that no class of the method takes any more."""
    return {*_UNUSED.get(method, ()), *_REMOVED.get(method, ())}


def removed_options(method: str, arguments: Mapping[str, Any]) -> list[str]:
    """The arguments that ask for a way of training that is gone. Weights that were trained so still load."""
    return [name for name, left in _REMOVED.get(method, {}).items() if arguments.get(name, left) != left]
