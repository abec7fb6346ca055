"""Running a method on a user's audio: transfer, transcription, synthesis and encoding.

Resampling, level and long inputs are handled here once. Nothing here names a method.
"""
