"""The baseline that returns the content unchanged: all of the music and none of the target timbre.

It holds the card and the method (`module.py`). There is no network and no config.
"""
