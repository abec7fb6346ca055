"""One reader for each corpus, with the readers' options.

A reader lists tracks and their splits, and loads no audio.
"""
