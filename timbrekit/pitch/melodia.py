"""Essentia, and the frames of its MultiPitchMelodia (Salamon and Gómez, 2012) as Cífka et al. (2021) set it up.

This is the only module that imports Essentia, which is AGPL, is not thread-safe and has no wheel for some platforms.
"""

import logging
from functools import cache
from typing import Any

log = logging.getLogger(__name__)

RATE, HOP = 8000, 128
PERIOD = HOP / RATE


@cache
def essentia() -> Any:
    """`essentia.standard` with its banner silenced, or None."""
    try:
        import essentia

        essentia.log.infoActive = essentia.log.warningActive = False
        import essentia.standard
    except ImportError:
        log.warning(
            "Essentia is missing, so pitch_jaccard and multipitch_f1 are null. On Linux x86-64, and on macOS 15 or "
            "later: pip install essentia. Elsewhere, build it from source or use a Linux container."
        )
        return None
    return essentia.standard
