"""Gram-matrix style transfer (Ulyanov and Lebedev, 2016).

`network.py` has the random features and the style loss, and `module.py` optimises a spectrogram with them.
"""
