"""DDSP (Engel et al., 2020): a network that plays a harmonic-plus-noise synthesiser."""
