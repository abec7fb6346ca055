"""The networks, losses and training that DuoAE and UnetAE share.

Audio is encoded into timbre and pitch representations, which are decoded to a piano roll, and the roll to audio.
"""
