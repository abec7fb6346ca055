"""Gram-matrix style transfer (Ulyanov and Lebedev, 2016)."""
