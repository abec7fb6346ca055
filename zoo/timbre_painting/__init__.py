"""Hierarchical Timbre-Painting, of Michelashvili and Wolf (2020)."""
