"""Model weights on disk: run checkpoints, exported weights, and the weights that ship with the package.

Reading any of them runs no code from the file. Nothing here imports Lightning.
"""
