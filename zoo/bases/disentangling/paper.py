"""The constructor arguments that make either model the paper's own. The cards read them, so this needs no torch."""

from typing import Any

AS_PUBLISHED: dict[str, Any] = {
    "network": "published",
    "skips": True,
    "classifiers": True,
    "adversarial": True,
    "adversarial_every": 1,
    "roll_weight": 90.0,
    "pitch_weight": 9.0,
    "instrument_weight": 1.0,
    "naming_weight": 0.0,
    "active_weight": 10.0,
    "editing_weight": 1.0,
    "band_weight": 0.0,
    "edits": "predicted",
    "average_timbre": False,
    "sharpening": 1.0,
    "rounds": 32,
    "steady_phases": False,
    "pool_frames": True,
    "target": "roll",
    "playback": "network",
}
