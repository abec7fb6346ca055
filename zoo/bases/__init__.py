"""LightningModules that several methods subclass.

A base has no card and is not a method itself. Building blocks with no training logic go in `zoo.layers`.
"""
