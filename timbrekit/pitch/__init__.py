"""Pitch: the trackers, a salience map, and the f0 and loudness curves that condition a synthesiser.

Import a tracker from its own module. YIN and Melodia score the methods, so no method may use them.
"""

from timbrekit.pitch.curve import SAMPLE_RATE, PitchCurve

__all__ = ["SAMPLE_RATE", "PitchCurve"]
