"""DDSP (Engel et al., 2020): a network that controls a harmonic-plus-noise synthesiser.

`network.py` has the decoder that predicts the controls, and `module.py` its training and the synthesis.
"""
