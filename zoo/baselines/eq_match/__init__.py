"""The matching-equaliser baseline: the content, filtered to the reference's long-term spectrum.

It holds the card and the method (`module.py`). There is no network and no config.
"""
