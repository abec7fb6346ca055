"""NMF audio mosaicing (Driedger et al., 2015).

`network.py` has the constrained factorisation, and `module.py` builds the dictionary and synthesises the mosaic.
"""
