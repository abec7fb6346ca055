"""Experiments that examine one model instead of ranking many.

Here are the probe of timbre codes, the reconstruction error and the gain from beam search.
"""
