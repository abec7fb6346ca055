"""`fit`, `validate`, `test` and `predict`, on the Lightning CLI.

Here are its configs, a run's folder and loggers, safe checkpoints, and requeueing under SLURM.
"""
