"""Building blocks that methods share: layers, losses, synthesisers and learning-rate schedules.

A LightningModule that several methods subclass goes in `zoo.bases`.
"""
