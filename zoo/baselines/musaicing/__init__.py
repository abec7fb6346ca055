"""NMF audio mosaicing (Driedger et al., 2015)."""
