"""Methods that need no training, each in a folder of its own.

They meet the same contract as the trained methods.
"""
