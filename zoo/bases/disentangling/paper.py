"""What the cards of DuoAE and UnetAE have in common. They read it, so this needs no torch."""

from typing import Any

AS_PUBLISHED: dict[str, Any] = {
    "classifiers": True,
    "adversarial": True,
    "roll_weight": 90.0,
    "pitch_weight": 9.0,
    "instrument_weight": 1.0,
    "active_weight": 10.0,
    "editing_weight": 1.0,
    "playback": "network",
}
ADDED: dict[str, Any] = {
    "network": "published",
    "width": 192,
    "pool_frames": True,
    "adversarial_every": 1,
    "naming_weight": 0.0,
    "band_weight": 0.0,
    "edits": "predicted",
    "average_timbre": False,
    "sharpening": 1.0,
    "rounds": 32,
    "steady_phases": False,
    "follow_tuning": False,
    "follow_dynamics": False,
    "follow_register": False,
}
