"""The `keyed` network of DuoAE and UnetAE, for short training: its weights are shared across the 88 piano keys.

This package holds its harmonic-stacking front end, its encoders, its piano-roll decoder and its audio-editing network.
"""
