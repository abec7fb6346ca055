"""Hierarchical Timbre-Painting, of Michelashvili and Wolf (2020).

`module.py` trains the cascade of generators in `painter.py`. The other modules hold one scale's networks, their
excitation and conditioning, the resampling between scales, the perceptual loss and the schedule.
"""
