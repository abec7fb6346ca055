"""Audio effects for data augmentation: a random chain, guitar pedals and pitch shifting.

They work on NumPy arrays, in the data loader. Augmentation of tensors is in `zoo.layers.augmentation`.
"""

from timbrekit.effects.chain import Chain, Effects

__all__ = ["Chain", "Effects"]
