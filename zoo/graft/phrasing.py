"""Where a note ends. The content's notes last as long as they ring, and the reference rings in its own way."""

import numpy as np

from zoo.graft.notes import TrackedNote
from zoo.graft.tracking import Tracked

_EARLY_FRAMES = 3
_TOGETHER_FRAMES, _TOGETHER_SHARE = 5, 0.15  # chords start this close, in at least this fraction of their notes


def phrased(tracked: Tracked, onto_struck: bool) -> list[TrackedNote]:
    """The notes to play, on an instrument that is struck or not."""
    notes, starts = tracked.notes, np.array([note.start for note in tracked.notes])
    if not tracked.polyphonic:  # a note is let go before the next one starts, so that its release does not cover it
        joined = {*starts.tolist()}
        return [_cut(one, len(one) - _EARLY_FRAMES) if one.end in joined else one for one in notes]
    gaps = np.diff(starts)
    if tracked.struck and not onto_struck and len(gaps) > 2 and np.mean(gaps < _TOGETHER_FRAMES) < _TOGETHER_SHARE:
        # A melody on strings that ring on. Held by a bow or a breath, it would pile up into clusters.
        return [*(_cut(one, max(gap, _TOGETHER_FRAMES)) for one, gap in zip(notes, gaps, strict=False)), notes[-1]]
    return notes


def _cut(note: TrackedNote, frames: int) -> TrackedNote:
    return note.split([frames])[0] if _EARLY_FRAMES < frames < len(note) else note
