"""The baseline that returns the reference unchanged: all of the target timbre and none of the music.

It holds the card and the method (`module.py`). There is no network and no config.
"""
