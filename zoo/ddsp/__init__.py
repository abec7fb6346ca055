"""DDSP (Engel et al., 2020): a network that controls a harmonic-plus-noise synthesiser."""
