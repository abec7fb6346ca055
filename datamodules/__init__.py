"""Training data: the LightningDataModule that turns any corpus into the batches that a model needs.

Track selection, splits, crops and the cache are here. The corpus readers are in `corpora/`.
"""

from timbrekit.compat import serve_former_imports

serve_former_imports()
