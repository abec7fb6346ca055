"""Training data: the LightningDataModule that turns any corpus into the batches that a model needs.

Track selection, splits, crops and the cache are here. The corpus readers are in `corpora/`.
"""
