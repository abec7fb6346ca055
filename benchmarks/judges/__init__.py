"""The trained networks that metrics of timbre rely on: the frame classifier and the triplet network.

A probe stands in for the classifier on instruments that it has no class for. No method trains against a judge.
"""
