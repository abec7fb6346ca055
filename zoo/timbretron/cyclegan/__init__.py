"""The generators and critics (discriminators) of TimbreTron's CycleGAN.

`published.py` has the paper's networks, `compact.py` small ones for a CPU, and `objective.py` the losses and schedules.
"""
