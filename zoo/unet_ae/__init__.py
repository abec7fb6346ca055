"""UnetAE of Hung, Chen and Yang (2018): one encoder, whose skip connections carry the pitch.

This package holds its card, configs and class. Its networks and training are in `zoo.bases.disentangling`.
"""
