"""SS-VQ-VAE's `harmonic` network, for short training: its codes are notes, and its weights are shared across pitch.

This package holds its content encoder, style encoder and decoder, and the note features that they share.
"""
